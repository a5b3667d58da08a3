"""Fits: `requesting` queues one, and a runner makes `attempts` at `computing` it."""
