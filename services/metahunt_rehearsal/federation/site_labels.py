"""The sites of a pooled table: their rows, the labels that it gives them, and names to enrol by."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from metahunt.errors import MetaHuntError
from metahunt.people.identities import id_keys
from metahunt.protocol.names import check_new_name
from metahunt.support.arrays import Indices
from metahunt.support.notices import Doubt, Notice
from metahunt.support.text import counted, quoted
from metahunt.tables.table import Table


@dataclass(frozen=True)
class Group:
    """`code` is the number under a value label, if the table has one."""

    label: str
    code: str
    rows: Indices


def groups_in(table: Table, column: str) -> list[Group]:
    """Sites are told apart as ids are: "Leeds" is "leeds ", and 1.1 is not 1.10.

    A row with no site is in no group.
    """
    keys = np.array(id_keys(table, column), object)
    names, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
    if "" in names[:1]:
        firsts, rows = firsts[1:], rows[1:]
    cells = table.cells[column].taken(firsts).pairs()
    uses = Counter(text for text, _ in cells)
    groups = [
        Group(f"{text} ({code})" if text and uses[text] > 1 else text or code, code, own)
        for (text, code), own in zip(cells, rows, strict=True)
    ]
    return sorted(groups, key=lambda group: _in_natural_order(group.label))


def without_a_site(table: Table, column: str) -> list[Notice]:
    if not (lacking := np.array(id_keys(table, column), object) == "").any():
        return []
    found, rows = table.finding(column, lacking, "missing"), counted(int(lacking.sum()), "row")
    text = f'{found}. Left out {rows} with no site. A site cannot be called "NA" or the like.'
    return [Notice("rows_without_site", text)]


def doubts_about(table: Table, groups: Iterable[Group]) -> list[Notice]:
    """Point out labels that may be one site's, or that may be misread."""
    alike: dict[str, list[str]] = {}
    for group in groups:
        # Marks between digits count, so 1.10 is not 11.0.
        plain = unicodedata.normalize("NFKD", group.label.casefold())
        key = re.sub(r"(?<![0-9])[\W_]|[\W_](?![0-9])", "", plain)
        alike.setdefault(key, []).append(group.label)
    notes: list[Notice] = [
        Doubt(
            "similar_site_labels",
            f"{table.name}: {quoted(labels)} count as different sites, and differ only in "
            "accents, spaces or punctuation. If they are one site, spell it one way.",
        )
        for key, labels in alike.items()
        if key and len(labels) > 1
    ]
    is_ascii = all(own.isascii() for labels in alike.values() for own in labels)
    if table.is_code_page_guessed and not is_ascii:
        remedy = "If the sites' labels look garbled, save it as UTF-8."
        text = f"{table.name} is in a legacy code page. {remedy}"
        notes.append(Notice("labels_may_be_garbled", text))
    return notes


def names_for(labels: Iterable[str]) -> list[str]:
    """Return a name a label, which is the label itself wherever that can be a site's name."""
    names: list[str] = []
    taken: set[str] = set()
    for label in labels:
        plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^\w.-]+", "-", plain.replace("'", ""))[:56].strip("._-") or "site"
        candidates = (stem if n == 1 else f"{stem.replace('.', '-')}-{n}" for n in count(1))
        names.append(next(name for name in candidates if _is_free(name, taken)))
        taken.add(names[-1].lower())
    return names


def some_sites(labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return f"the site {quoted(labels)}"
    return f"{counted(len(labels), 'site')}: {quoted(labels[:5])}{', ...' * (len(labels) > 5)}"


def _is_free(name: str, taken: set[str]) -> bool:
    try:
        check_new_name(name, ())
    except MetaHuntError:
        return False
    return name.lower() not in taken


def _in_natural_order(label: str) -> list[tuple[int, str]]:
    """Put site 9 before site 10."""
    parts = re.split(r"([0-9]+)", label.casefold())
    return [(len(part), part) if place % 2 else (0, part) for place, part in enumerate(parts)]
