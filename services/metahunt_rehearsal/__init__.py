"""Try an analysis on one table, with the real coordinator and agents on this machine."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metahunt_rehearsal.running import Rehearsal, rehearse

__all__ = ["Rehearsal", "rehearse"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, since an agent's process needs no server and no figures."""
    if name not in __all__:
        raise AttributeError(f"module 'metahunt_rehearsal' has no attribute {name!r}")
    return getattr(import_module("metahunt_rehearsal.running"), name)
