"""A public name at the path where an earlier release had it."""

from metahunt.support.files import make_private_folder

__all__ = ["make_private_folder"]
