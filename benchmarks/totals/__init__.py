"""Totals beside the pooled rows: their accuracy, what they cost, and what they give away."""
