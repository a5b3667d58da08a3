"""Step 4: regress the sites' weights (m, K) on their standardised covariates (m, p).

A fitted weight model is a dataclass of plain arrays with a `predict`, so that it can be stored.
"""
