"""A public name at the path where an earlier release had it."""

from metahunt.support.text import label_key

__all__ = ["label_key"]
