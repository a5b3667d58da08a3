"""Who meets the analysis's criteria. Nothing else is read from the others' rows."""

from collections.abc import Mapping

import numpy as np

from metahunt.protocol.analysis.question import Feature, Question
from metahunt.protocol.scalars import Between
from metahunt.support.arrays import Mask
from metahunt.support.text import label_key
from metahunt.tables.spelling import Spelling
from metahunt.tables.table import Table

Criterion = Between | list[str]


def columns_with_criteria(question: Question) -> dict[str, Feature]:
    """Return all that a site reads. A column that only `include` names has the levels it lists."""
    declared = set(map(label_key, question.columns))
    return question.columns | {
        name: Feature.model_construct(levels=None if isinstance(criterion, Between) else criterion)
        for name, criterion in question.include.items()
        if label_key(name) not in declared
    }


def criteria_by_place(question: Question) -> dict[int, Criterion]:
    keys = list(map(label_key, columns_with_criteria(question)))
    return {keys.index(label_key(name)): own for name, own in question.include.items()}


def judge_eligibility(
    file: Table,
    criteria: Mapping[str, Criterion],
    specs: Mapping[str, Feature],
    spellings: Mapping[str, Spelling],
    decimal: str,
) -> tuple[Mask, Mask]:
    """Return the rows that fail a criterion, and the other rows that lack a criterion's value."""
    fails, unknown = np.zeros((2, len(file.lines)), bool)
    for name, criterion in criteria.items():
        local, levels = spellings[name], specs[name].levels
        if levels and isinstance(criterion, list):
            # The site may also spell levels that are left out, and that the analysis never names.
            known = list({label_key(word): word for word in [*local.levels, *levels]}.values())
            values = file.places(name, known, decimal, local)
            wanted = set(map(label_key, criterion))
            meets = np.isin(values, np.flatnonzero([label_key(word) in wanted for word in known]))
        else:
            values = file.read({name: Feature()}, decimal, spellings=spellings)[name]
            if isinstance(criterion, Between):
                meets = criterion.holds(values)
            else:
                meets = np.isin(values, list(map(float, criterion)))
        unknown |= np.isnan(values)
        fails |= ~meets & ~np.isnan(values)
    return fails, unknown & ~fails
