"""What analysts ask of a finished fit: predictions, summaries and reports."""
