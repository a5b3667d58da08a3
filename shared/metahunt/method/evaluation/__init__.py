"""How well left-out sites are predicted, beside baselines that use no covariates."""
