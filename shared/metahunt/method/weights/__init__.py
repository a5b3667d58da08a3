"""Weight models: from standardised covariates (m, p) to weights on the simplex (m, K).

A fitted one is a dataclass of plain arrays with a `predict`, so that it can be stored.
"""
