"""Each arm against the control within each level or band, with the test of interaction."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from metahunt.answers.paper.people import events_at_levels, people_at_levels, whole
from metahunt.answers.paper.table import Paper, Table, ends_of, needs, notices_of
from metahunt.answers.queries import functional_of
from metahunt.method.standins.margins import Margin, margin_of
from metahunt.method.summary.equality import p_of_equality
from metahunt.populations.strata import Answered
from metahunt.protocol.analysis.feature import Feature
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.protocol.api import SummaryRequest
from metahunt.protocol.scalars import Between
from metahunt.support.notices import Notice
from metahunt.support.text import counted

_THIRDS = np.array([1, 2]) / 3
_LEAST_BAND = 0.05  # of the people


def subgroups(paper: Paper) -> Table:
    """A number's test sets its last band against its first, and so looks for a trend."""
    question, rows, answers = paper.question, [], []
    traits = question.in_totals.traits if paper.fit.totals else question.features
    time = None if paper.scale == "hazard_ratio" else paper.time
    for arm in paper.comparisons(time):
        for trait, (name, spec) in enumerate(traits.items()):
            groups = dict(_groups(paper, trait, name, spec))
            found = [
                _answer(paper, arm, trait, level, paper.comparisons(time, {name: own})[arm])
                for level, own in groups.items()
            ]
            known = [own.functional for own in found if own.found]
            p_value = _interaction(paper, known if spec.levels else known[:1] + known[1:][-1:])
            rows += [
                {"feature": name, "level": level, "arm": arm, "time": time, "scale": paper.scale}
                | {"people": _people(paper, arm, trait, level) if spec.levels else None}
                | ends_of(own.found)
                | {"p_interaction": p_value}
                for level, own in zip(groups, found, strict=True)
            ]
            answers += found
    if not any(own.found for own in answers):
        raise needs("features that part the people into groups which are large enough")
    # The answer for everyone already says whom the means leave out.
    notices = [own for own in notices_of(answers) if own.code != "people_left_out"]
    return Table.of(paper.source, rows, [_exploratory(paper, rows), *notices])


def _people(paper: Paper, arm: str, trait: int, level: str) -> int | None:
    """Count those in the arm and the control. Of a band, the totals hold no count."""
    if not paper.fit.totals:
        return None
    levels = list(paper.question.in_totals.traits.values())[trait].levels or []
    counts = people_at_levels(paper.fit.totals.totals, trait)[0]
    return whole(counts[[0, paper.arms.index(arm)], levels.index(level)].sum())


def _exploratory(paper: Paper, rows: list[dict[str, Any]]) -> Notice:
    looked = [own for own in rows if own["estimate"] is not None]
    tests = {(own["feature"], own["arm"]) for own in rows if own["p_interaction"] is not None}
    whom = "the people who are in it" if paper.fit.totals else "everyone, as if they were in it"
    has_bands = any(not paper.question.in_totals.traits[own["feature"]].levels for own in looked)
    bands = " A number's bands come from one curve, so each also rests on the others." * has_bands
    return Notice(
        "subgroups_exploratory",
        f"Subgroups are exploratory. {counted(len(looked), 'was', 'were')} looked at, with "
        f"{counted(len(tests), 'test')} of interaction and no allowance for their number. Each "
        f"stands for {whom}.{bands}",
    )


def _groups(paper: Paper, trait: int, name: str, spec: Feature) -> Iterator[tuple[str, Any]]:
    """Yield each group's name and its condition."""
    if spec.levels:
        yield from zip(spec.levels, spec.levels, strict=True)
    elif cuts := _cuts(margin := _margin(paper, trait, name)):
        # A range holds both of its ends, and a number at a cut is in the upper band.
        below = [cut - 1e-7 * margin.sd for cut in cuts]
        ranges = (
            Between(min=low, max=high)
            for low, high in zip([None, *cuts], [*below, None], strict=True)
        )
        yield from zip(Feature(cuts=cuts).bands, ranges, strict=True)


def _margin(paper: Paper, trait: int, name: str) -> Margin:
    if opened := paper.fit.totals:
        cells, weights = opened.totals.stand_ins[:, trait], opened.totals.weights.sum(axis=0)
        (low, width), is_known = opened.totals.layout.in_units(trait), ~np.isnan(cells)
        if not weights @ is_known:
            return margin_of([low])
        return margin_of((low + width * cells[is_known]).round(9), weights[is_known])
    sites = paper.fit.model.sites
    if sites.stand_ins:
        return sites.stand_ins.people[trait]
    return margin_of(np.array(paper.fit.subject.points[name], float), sites.grid_weights)


def _cuts(margin: Margin) -> list[float]:
    """Return round numbers near the thirds. Where many share a value, there are fewer."""
    if not margin.sd > 0:
        return []
    digits = -math.floor(math.log10(margin.sd / 2))
    reached = margin.shares.cumsum()
    above = margin.values[1:][np.abs(reached[:-1, None] - _THIRDS).argmin(axis=0)]
    cuts = sorted({round(float(own), digits) for own in above})
    while cuts:
        edges = pairwise([-np.inf, *cuts, np.inf])
        shares = [
            margin.shares @ ((low <= margin.values) & (margin.values < high)) for low, high in edges
        ]
        if min(shares) >= _LEAST_BAND:
            break
        del cuts[min(int(np.argmin(shares)), len(cuts) - 1)]
    return cuts


def _answer(paper: Paper, arm: str, trait: int, level: str, asked: Any) -> Answered[Any]:
    """The model would give even a level with no event a number."""
    answer, opened = paper.ask(asked), paper.fit.totals
    name, spec = list(paper.question.in_totals.traits.items())[trait]
    if (refusal := answer.refusal) and refusal.code != "no_support":
        return Answered(asked, None, refusal.reworded(f'Where "{name}" is "{level}": {refusal}'))
    if answer.found and opened and spec.levels and paper.question.outcome.kind != "mean":
        events = events_at_levels(opened.totals, trait)[:, spec.levels.index(level)]
        if events[[0, paper.arms.index(arm)]].sum() < 0.5:
            text = f'Nobody had the event where "{name}" is "{level}", so it has no estimate.'
            return Answered(asked, None, Notice("no_estimate", text))
    return answer


def _interaction(paper: Paper, asked: list[GridFunctional]) -> float | None:
    if len(asked) < 2:
        return None
    if paper.fit.totals:
        return paper.fit.totals.p_of_equality(asked)
    measures = []
    for own in asked:
        fit, request = paper.fit.answering(SummaryRequest(functional=own))
        measures.append(fit.model.asked(functional_of(fit.model, request, fit.subject.points))[1])
    return p_of_equality(fit.model.sites, measures)
