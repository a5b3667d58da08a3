"""The default estimator: several models of the sites' functions, averaged by cross-validation."""
