"""Changing site.toml, with the operator's comments and other settings left as they are."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Table

from metahunt.support.files import is_there, read_text, write_atomically
from metahunt_site.config import read_config
from metahunt_site_page.pages import Site

_NEW = """# This site's policy, and how it answers each analysis. Its page edits this file too.
home = "."
"""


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
            may_have_heading = isinstance(table, tomlkit.TOMLDocument | Table)
            table[key] = {} if may_have_heading else _inline({})
        elif isinstance(table[key], str):  # a column that is given by its name alone
            table[key] = _inline({"name": str(table[key])})
        table = table[key]
    return table


def change(table: Any, settings: Mapping[str, Any]) -> None:
    """A setting that is None is removed."""
    for key, value in settings.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = _inline(value) if isinstance(value, dict) else value


def hold(site: Site, analysis: str, recipe: Any) -> None:
    """`site run` must not send what the operator has chosen and has yet to review."""
    if not recipe.get("hold"):
        write_atomically(_mark_of_hold(site, analysis), b"")
        recipe["hold"] = True


def end_hold(site: Site, analysis: str) -> None:
    """A hold that the operator wrote stays."""
    if is_there(mark := _mark_of_hold(site, analysis)):
        with editing(site) as document:
            change(table_at(document, "analyses", analysis), {"hold": None})
        mark.unlink()


def _mark_of_hold(site: Site, analysis: str) -> Path:
    return site.store.manifest_file(analysis).with_name("held-by-the-page")


def _inline(values: Mapping[str, Any]) -> InlineTable:
    """One line is valid wherever the operator's own layout puts it."""
    table = tomlkit.inline_table()
    table.update(values)
    return table
