"""A site's people, read from its file as the manifest describes them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metahunt.arrays import Array
from metahunt.protocol.question import Feature, Question
from metahunt.tables.reader import open_table
from metahunt.text import counted


@dataclass(frozen=True, repr=False)  # a repr would put rows into tracebacks and logs
class Rows:
    """`features` is (n, features), with levels as their places and NaN where missing.

    `treated` holds ones and zeros, and is all zeros without a treatment.
    """

    features: Array
    treated: Array
    outcome: Array
    notes: list[str]


def read_rows(path: Path, question: Question, decimal: str | None) -> Rows:
    """Return the usable rows in an order of their own, so that the file's order changes nothing."""
    outcome, treatment = question.outcome, question.treatment
    specs = {outcome.column: Feature(range=outcome.range)}
    if treatment:
        specs[treatment.column] = Feature(levels=[treatment.control, treatment.treated])
    file = open_table(path, specs | question.features)
    columns = file.read(specs | question.features, decimal)

    outcomes = columns[outcome.column]
    treated = columns[treatment.column] if treatment else np.zeros_like(outcomes)
    table = np.column_stack([outcomes, treated, *(columns[name] for name in question.features)])
    table = table[~np.isnan(outcomes + treated)] + 0.0  # adding zero turns -0.0 into 0.0
    table = table[np.lexsort(table.T)]

    notes = file.notes
    if left_out := len(outcomes) - len(table):
        lacking = "an outcome or a treatment" if treatment else "an outcome"
        notes.append(f"Left out {counted(left_out, 'row')} without {lacking}.")
    for name, missing in zip(question.features, np.isnan(table[:, 2:]).sum(axis=0), strict=True):
        if missing:
            notes.append(f'Imputed "{name}" in {counted(missing, "row")}.')
    return Rows(table[:, 2:], table[:, 1], table[:, 0], notes)
