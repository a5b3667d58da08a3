"""Outcomes that can be read, but would give a wrong answer: reversed, or lost with their rows."""

import re

import numpy as np

from metahunt.protocol.analysis.question import Question
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Doubt
from metahunt.support.text import counted, label_key
from metahunt.tables.spelling import Spelling
from metahunt.tables.table import Table

_FEWEST_LEFT_OUT, _BY_CHANCE = 5, 0.001
_NO_EVENT = re.compile(r"(?<![a-z])(cnsr|cens|alive|living|surviv(ed|or)|event.?free)", re.I)
_AN_EXIT = re.compile(r"t?stop|time_?2|(age_?(at_)?)?exit(_?(age|time))?", re.I)
_LAST_CONTACT = " Someone with no event needs the time of the last contact."
_ONLY_IF_UNKNOWN = (
    "Only a code that means not known goes under `missing`, since its rows are left out."
)


def remedies(question: Question, names: list[str]) -> dict[str, str]:
    """Say what to do about a cell of the outcome or its follow-up. No advice may drop outcomes."""
    outcome = question.outcome
    advice = "Correct them, or say under this column in site.toml what they mean, with `levels`."
    found = {names[len(question.columns) - 1]: advice} if outcome.follow_up else {}
    if outcome.levels == ["0", "1"]:
        advice += " For a column that is coded 1 and 2, as in R, that is levels = { 0 = 1, 1 = 2 }."
    if outcome.time:
        advice += " A third code may be a competing event, so ask the analyst how to count it."
    if outcome.range:
        advice += ' `outside = "clip"` moves a number to the nearer end of its range.'
    return {name: f"{own} {_ONLY_IF_UNKNOWN}" for name, own in (found | {names[0]: advice}).items()}


def doubt_outcome(
    file: Table, question: Question, names: list[str], table: Array, usable: Mask, local: Spelling
) -> None:
    """The columns of `table` are those of `names`, and the first is the outcome."""
    outcome, place = question.outcome, f'{file.name}, column "{names[0]}"'
    findings = [_left_out_differ(file.name, question, table, usable)]
    if outcome.kind == "rate":
        findings.append(_blank_for_none(place, table[:, 0]))
    if outcome.time and outcome.levels and not local.levels:
        findings.append(_reversed(file, question, names[0], table[:, 0]))
    if outcome.time:
        followed = len(question.columns) - 1
        findings.append(
            _entered_late(file.name, names[followed], outcome.time, table[usable, followed])
        )
    for doubt in filter(None, findings):
        file.note_once(doubt)


def _left_out_differ(source: str, question: Question, table: Array, usable: Mask) -> Doubt | None:
    for place, what in enumerate(["outcome", "arm"][: 1 + bool(question.treatment)]):
        known = ~np.isnan(column := table[:, place])
        kept, lost = column[known & usable], column[known & ~usable]
        is_coded = bool(place or question.outcome.levels)
        if min(len(kept), len(lost)) >= _FEWEST_LEFT_OUT and _differ(kept, lost, is_coded):
            is_alike = not place and np.ptp(lost) == 0 and question.outcome.is_binary
            text = (
                f"{source}: {counted(len(lost), 'row is', 'rows are')} left out for an empty cell, "
                f"and they differ plainly from the rest in their {what}."
                f"{' All of them had the event, or none did.' * bool(is_alike)} Leaving them out "
                "would bias the answer, so fill in what they lack."
                f"{_LAST_CONTACT * bool(question.outcome.time)}"
            )
            return Doubt("left_out_rows_differ", text)
    return None


def _differ(kept: Array, lost: Array, is_coded: bool) -> bool:
    from scipy import stats

    if not is_coded:
        return bool(stats.mannwhitneyu(kept, lost).pvalue < _BY_CHANCE)
    levels = np.unique(np.r_[kept, lost])
    tables = (
        [[(own == level).sum(), (own != level).sum()] for own in (kept, lost)] for level in levels
    )
    return any(
        stats.fisher_exact(own).pvalue * (len(levels) - 1 or 1) < _BY_CHANCE for own in tables
    )


def _blank_for_none(place: str, counts: Array) -> Doubt | None:
    known = counts[~np.isnan(counts)]
    if len(known) == len(counts) or (known == 0).any() or (known == 1).sum() < _FEWEST_LEFT_OUT:
        return None
    text = (
        f"{place} is empty in {counted(len(counts) - len(known), 'row')}, and none of the others "
        "is 0. Leaving those out would raise the rate. If an empty cell means no event, say so in "
        'site.toml: levels = { 0 = "" }.'
    )
    return Doubt("blank_may_be_zero", text)


def _reversed(file: Table, question: Question, name: str, places: Array) -> Doubt | None:
    """Its name, or the label of what is read as the event, speaks of people who had none."""
    outcome = question.outcome
    levels = outcome.levels or []
    events = set(map(label_key, outcome.event if isinstance(outcome.event, list) else levels[1:]))
    is_event = np.isin(places, [n for n, own in enumerate(levels) if label_key(own) in events])
    labels = {*map(label_key, set(file.cells[name].text[is_event].tolist()))} - events
    is_coded = all(own.isdigit() or own in ("yes", "true") for own in events)
    if _NO_EVENT.search(outcome.column) or not any(
        map(_NO_EVENT.search, [name * is_coded, *labels])
    ):
        return None
    text = (
        f'{file.name}, column "{name}" seems to mark those who were censored or alive, and so may '
        "be read as the opposite of the event. Say in site.toml which code is which, as in "
        "levels = { 0 = 1, 1 = 0 }."
    )
    return Doubt("outcome_may_be_reversed", text)


def _entered_late(source: str, name: str, asked: str, times: Array) -> Doubt | None:
    """Where everyone starts at 0, some leave early. On a scale such as age, nobody does."""
    is_named_so = _AN_EXIT.fullmatch(name) and label_key(name) != label_key(asked)
    if not (is_named_so or (len(np.unique(times)) >= 20 and times.min() > 0.4 * times.max())):
        return None
    text = (
        f'{source}, column "{name}" looks like the end of a follow-up that did not start at 0, '
        "such as an age. Delayed entry is not handled, so give the time from each person's start."
    )
    return Doubt("delayed_entry", text)
