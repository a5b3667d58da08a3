"""The page on which a site's operator answers analyses, in their own browser."""
