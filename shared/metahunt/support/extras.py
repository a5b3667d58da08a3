"""Optional parts, and what to say when one is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from metahunt.errors import InputError


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the imports that the extra provides."""
    try:
        yield
    except ImportError:
        raise InputError(
            f'For {purpose}, MetaHunt needs its extra "{extra}". In its source folder, run: '
            f'pip install ".[{extra}]"',
            code="missing_extra",
        ) from None
