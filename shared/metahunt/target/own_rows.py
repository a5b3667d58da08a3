"""A target's own rows with outcomes, made ready to update a model or to check it."""

from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.learners.design import additive_design
from metahunt.learners.propensity import balanced
from metahunt.learners.survival import chance_of_follow_up, pseudo_risks
from metahunt.people.rows import Rows
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt.target.evaluating import reasons

_FEWEST_FOLLOWED = 3


@dataclass(frozen=True, repr=False)
class Cases:
    """`outcomes` (rows, times) average to the risk, rate or mean, and `usable` has their shape.

    `weights` make each arm resemble everyone, and `traits` are the columns that they balance.
    """

    rows: Rows
    arm: Indices
    outcomes: Array
    usable: Mask
    weights: Array
    traits: Array
    notes: list[Notice]


def cases_of(document: ModelDocument, rows: Rows) -> Cases:
    question, arm = document.question, rows.treated.astype(np.intp)
    times = np.array(question.outcome.times or ())
    if len(times) and rows.n_people < len(rows.table):
        raise InputError("A risk by a time needs one row a person. Export one row for each id.")
    places, texts = reasons(document, rows.features)
    own = places[np.arange(len(arm)), arm if document.arms else 0]
    usable, notes = own == 0, list(rows.notes)
    for place in np.unique(own[~usable]).tolist():
        some = counted(int((own == place).any(axis=1).sum()), "row")
        text = f"Left out {some} without a prediction. {texts[place]}"
        notes.append(Notice("rows_without_prediction", text))
    has_levels = [bool(spec.levels) for spec in question.traits.values()]
    traits = additive_design(rows.traits, rows.traits[:0], has_levels, 0).people.astype(np.float64)
    is_randomised = question.treatment is None or question.treatment.chances is not None
    outcomes, weights = np.zeros(usable.shape), np.ones(len(arm))
    for members in filter(np.any, rows.arms):
        outcomes[members] = (rows.outcome / rows.exposure)[members, None]
        if len(times):
            given = rows.follow_up[members], rows.outcome[members] == 1, times
            outcomes[members], chance = pseudo_risks(*given), chance_of_follow_up(*given)
            usable[members] &= members.sum() * chance >= min(_FEWEST_FOLLOWED, members.sum()) - 1e-9
        if not is_randomised:
            weights[members] = members.sum() * balanced(traits, arm, members, rows.exposure)
            weights[members] *= rows.exposure[members].mean() / rows.exposure[members]
    if late := times[(~usable & (own == 0)).any(axis=0)].tolist() if len(times) else []:
        text = f"From the time {late[0]:g} on, too few were followed in some arm to say anything."
        notes.append(Notice("too_few_followed", text))
    return Cases(rows, arm, outcomes, usable, weights, traits, list(dict.fromkeys(notes)))
