"""What analysts ask of a finished fit: predictions and reports."""
