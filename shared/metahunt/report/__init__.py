"""A fit as a page. The report stands alone, and the dashboard shows the same parts."""
