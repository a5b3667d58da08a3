"""A paper's tables, beside statsmodels and metafor on the pooled rows."""
