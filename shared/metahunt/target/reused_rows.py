"""Short hashes of the rows that updated a model, to notice when those rows come again."""

import hashlib

import numpy as np

from metahunt.people.rows import Rows
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.notices import Notice
from metahunt.support.text import counted


def traces_of(document: ModelDocument, rows: Rows) -> list[str]:
    """They follow the cells in use alone, so they are the same with an id column or without."""
    table = np.ascontiguousarray(rows.table[:, : len(document.question.columns)], "<f8")
    salt = document.fit.encode()
    return [hashlib.blake2b(row.tobytes(), key=salt, digest_size=8).hexdigest() for row in table]


def reuse(document: ModelDocument, traces: list[str]) -> tuple[bool | None, Notice | None]:
    """Return whether some of these rows were in an update, or None if unclear, and a note."""
    if not (document.own_rows and traces):
        return False, None
    old = np.frombuffer(bytes.fromhex(document.traces), "<u8")
    new = np.frombuffer(bytes.fromhex("".join(traces)), "<u8")
    distinct, places = np.unique(np.r_[old, new], return_inverse=True)
    before = np.bincount(places[: len(old)], minlength=len(distinct))
    now = np.bincount(places[len(old) :], minlength=len(distinct))
    shared = int(np.minimum(before, now).sum())
    # Different people can have the same cells, and duplicates within each set say how often.
    pairs = sum(len(own) * (len(own) - 1) for own in (old, new))
    alike = (before @ (before - 1) + now @ (now - 1)) / max(pairs, 1)
    smaller = min(len(old), len(new))
    by_chance = smaller * (1 - (1 - alike) ** max(len(old), len(new)))
    spread = np.sqrt(by_chance * (1 - by_chance / smaller))
    if np.array_equal(before, now) or shared > by_chance + 3 * spread + (alike > 0):
        text = f"{counted(shared, 'row was', 'rows were')} already used to update this model."
        return True, Notice("rows_reused", text)
    if by_chance > smaller / 2 and shared:
        text = (
            f"This model was updated with {counted(document.own_rows, 'row')}, and rows are too "
            "alike to tell whether these were among them."
        )
        return None, Notice("rows_maybe_reused", text)
    return False, None
