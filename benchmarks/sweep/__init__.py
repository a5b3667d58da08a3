"""Ordinary studies of random shape, each set beside its truth and its pooled rows."""
