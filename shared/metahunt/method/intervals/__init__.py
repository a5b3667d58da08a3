"""Intervals: which sites are held out, and how their residuals set a width."""
