"""Answers for all people together, from opened totals."""
