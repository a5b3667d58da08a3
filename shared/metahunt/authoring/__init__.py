"""Writing an analysis: its templates, its file, and the checks before it is published."""

from pathlib import Path


def template(kind: str) -> bytes:
    """Return a commented analysis to start from."""
    return (Path(__file__).with_name("templates") / f"{kind}.toml").read_bytes()
