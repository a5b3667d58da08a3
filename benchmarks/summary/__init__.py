"""The summary, and intervals for the truth, on simulated sites whose truth is known."""
