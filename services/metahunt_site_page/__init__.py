"""The page on which a site's operator does in a browser what `metahunt site` does."""
