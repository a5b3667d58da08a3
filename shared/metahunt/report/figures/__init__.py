"""Figures of a fit and its predictions, for notebooks, the dashboard and the report."""
