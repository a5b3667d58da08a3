"""A public name at the path where an earlier release had it."""

from metahunt.protocol.analysis.question import Feature

__all__ = ["Feature"]
