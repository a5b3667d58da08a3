"""What an analyst brings: an analysis, targets, a population, and tables for `offline`."""
