"""Changing site.toml, with the operator's comments and other settings left as they are."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import tomlkit

from metahunt.support.files import read_text, write_atomically
from metahunt_site.config import read_config
from metahunt_site_page.pages import Site

_NEW = """# This site's policy, and how it answers each analysis. Its page edits this file too.
home = "."
"""
_HELD = "until it is sent from the site's page"


@contextmanager
def editing(site: Site) -> Iterator[tomlkit.TOMLDocument]:
    """The file is replaced only by one that has been read back without a fault."""
    known = site.config().file
    path = known or site.home / "site.toml"
    document = tomlkit.parse(read_text(path) if known else _NEW)
    yield document
    draft = path.resolve().with_name(f"changed-{path.name}")
    write_atomically(draft, tomlkit.dumps(document).encode())
    try:
        read_config(draft.absolute(), trustees_file=site.config().trustees_file)
        if known:
            shutil.copymode(path, draft)
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)


def table_at(table: Any, *keys: str) -> Any:
    for key in keys:
        if key not in table:
            table[key] = {}
        table = table[key]
    return table


def change(table: Any, settings: Mapping[str, Any]) -> None:
    """A setting that is None is removed."""
    for key, value in settings.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value


def hold(recipe: Any) -> None:
    """`site run` must not send what the operator has chosen and has yet to review."""
    if not recipe.get("hold"):
        recipe["hold"] = tomlkit.item(True).comment(_HELD)


def end_hold(site: Site, analysis: str) -> None:
    """A hold that the operator wrote stays."""
    if site.config().recipe(analysis).hold:
        with editing(site) as document:
            recipe = table_at(document, "analyses", analysis)
            if _HELD in recipe.item("hold").trivia.comment:
                del recipe["hold"]
