"""The regression that a statistician would fit, with a straight line for each number."""

from collections.abc import Iterator
from typing import Any

from metahunt.answers.paper.table import Paper, Table, ends_of, needs
from metahunt.answers.totals.closed import closed_levels
from metahunt.populations.strata import answer_each
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt.totals.estimates import Linear, tested
from metahunt.totals.model import Model

SCALES = {
    "mean": "difference",
    "risk": "odds_ratio",
    "rate": "ratio",
    "risk_by_time": "hazard_ratio",
}
# A feature, a level, the level that it is against, and its slope in the parameters if it has one.
_Term = tuple[str, str | None, str | None, Array | None]


def coefficients(paper: Paper) -> Table:
    opened, outcome, treatment = paper.opened, paper.question.outcome, paper.question.treatment
    totals, scale = opened.totals, SCALES[outcome.kind]
    if not (totals.choice.arms and (treatment or paper.question.in_totals.traits)):
        raise needs("a treatment or a feature, and an outcome that could be opened")
    model, notices = opened.fitted(frozenset(), "none", "shared"), list(opened.notices)
    terms = list(_of_features(paper, model))
    if treatment:
        refusal = answer_each([None], lambda _: opened.check_comparable())[0].refusal
        notices += [refusal] if refusal else opened.of_hazards if outcome.times else []
        is_open = [not refusal and {0, n} <= {*totals.choice.arms} for n in range(len(paper.arms))]
        terms[:0] = [
            (
                treatment.column,
                arm,
                paper.arms[0],
                (model.maps[n] - model.maps[0])[0] if is_open[n] else None,
            )
            for n, arm in enumerate(paper.arms)
            if n
        ]
    low, high = outcome.range if outcome.kind == "mean" and outcome.range else (0, 1)
    rows, guessed = list[dict[str, Any]](), []
    for name, level, against, slope in terms:
        found = None
        if slope is not None and (not slope.any() or model.is_guessed(slope)):
            guessed.append(name if level is None else f"{name}: {level}")
        elif slope is not None:
            linear = Linear((high - low) * float(slope @ model.parameters), (high - low) * slope)
            found = tested(totals, model, linear, paper.alpha, is_log=scale != "difference")
        row = {"feature": name, "level": level, "against": against, "scale": scale}
        rows.append(row | ends_of(found) | {"p_value": found and found.p_value})
    if guessed:
        text = (
            f"There is no coefficient for {quoted(guessed)}. At one of the two levels nobody, or "
            "everybody, had the event, or else other columns say the same."
        )
        notices.append(Notice("no_estimate", text))
    return Table.of("totals", rows, notices)


def _of_features(paper: Paper, model: Model) -> Iterator[_Term]:
    """A level stands against the first that is open. The commonest has no column of its own."""
    totals = paper.opened.totals
    layout, choice = totals.layout, totals.choice
    slopes = dict(zip(choice.columns, model.maps[choice.arms[0]], strict=True))
    for trait, (name, spec) in enumerate(paper.question.in_totals.traits.items()):
        if not spec.levels:
            slope = slopes.get(layout.numbers[trait].start)
            yield name, None, None, None if slope is None else slope / layout.in_units(trait)[1]
            continue
        closed = closed_levels(paper.question, choice, trait)
        own = {
            level: slopes.get(mark, 0 * model.parameters)
            for level, mark in zip(spec.levels, layout.marks[trait], strict=False)
            if level not in closed
        }
        first = next(iter(own), spec.levels[0])
        for level in (level for level in spec.levels if level != first):
            yield name, level, first, own[level] - own[first] if level in own else None
