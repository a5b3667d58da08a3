"""What an analysis asks, and the signed manifest that it becomes."""
