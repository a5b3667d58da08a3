"""Short hashes of the rows that updated a model, to notice when those rows come again."""

import hashlib
import heapq

import numpy as np

from metahunt.people.rows import Rows
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.notices import Notice
from metahunt.support.text import counted

MOST_TRACES = 100_000


def traces_of(document: ModelDocument, rows: Rows) -> list[str]:
    """They follow the cells in use alone, so they are the same with an id column or without."""
    table = np.ascontiguousarray(rows.table[:, : len(document.question.columns)], "<f8")
    salt = document.fit.encode()
    return [hashlib.blake2b(row.tobytes(), key=salt, digest_size=8).hexdigest() for row in table]


def kept(document: ModelDocument, traces: list[str]) -> str:
    """Return the model's traces with these. The lowest hashes are a sample of fixed size."""
    earlier = (document.traces[at : at + 16] for at in range(0, len(document.traces), 16))
    return "".join(heapq.nsmallest(MOST_TRACES, [*earlier, *traces]))


def reuse(document: ModelDocument, traces: list[str]) -> tuple[bool | None, Notice | None]:
    """Return whether some of these rows were in an update, or None if unclear, and a note."""
    if not (document.own_rows and traces):
        return False, None
    old = np.frombuffer(bytes.fromhex(document.traces), "<u8")
    new = np.frombuffer(bytes.fromhex("".join(traces)), "<u8")
    if is_sample := document.own_rows > len(old) > 0:  # then only the lowest hashes can be compared
        new = new[new.byteswap() <= old.byteswap().max()]
        if not len(new):
            return None, _unclear(document, "these are too few")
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
        text = "At least " * is_sample + text
        return True, Notice("rows_reused", text)
    if by_chance > smaller / 2 and shared:
        return None, _unclear(document, "rows are too alike")
    return False, None


def _unclear(document: ModelDocument, why: str) -> Notice:
    rows = counted(document.own_rows, "row")
    text = f"This model was updated with {rows}, and {why} to tell whether these were among them."
    return Notice("rows_maybe_reused", text)
