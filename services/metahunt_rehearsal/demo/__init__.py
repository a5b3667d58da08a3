"""A whole federation of simulated hospitals, whose true effects are known."""
