"""Who took part: their flow, their features by arm, and how alike the arms are.

A count is one that the trustee opened, or what those leave of an arm. So no subtraction gives more.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metahunt.answers.paper.table import Paper, Table, needs
from metahunt.answers.words.wording import listed
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import counted, quoted
from metahunt.totals.opened import Totals


def flow(paper: Paper) -> Table:
    """`left_out` says who was lost since the step before."""
    fit, steps = paper.fit, list[tuple[str, int | None, int | None, dict[str, int]]]()
    sites = fit.totals.found.sites if fit.totals else len(fit.names)
    answered = sites + (fit.totals.found.left_out if fit.totals else 0)
    invited = max(fit.origin.invited or 0, answered)
    declined = min(fit.origin.declined, invited - answered)
    silent = {"declined": declined, "sent nothing": invited - answered - declined}
    steps.append(("invited", invited, None, {}))
    if not fit.totals:
        steps += [("answered", sites, None, silent), ("eligible", sites, None, {})]
        steps.append(("analysed", sites, None, {}))
    else:
        analysed, outcome = round(fit.totals.totals.people.sum()), paper.question.outcome
        ineligible, unknown, unusable, incomplete = map(round, fit.totals.totals.sums["flow"])
        eligible = analysed + unusable + incomplete
        read = eligible + ineligible + unknown
        steps.append(("answered", answered, read if answered == sites else None, silent))
        if answered > sites:
            steps.append(("selected", sites, read, {"left out by the trustee": answered - sites}))
        lost = {"not eligible": ineligible, "of unknown eligibility": unknown}
        needed = [
            "outcome",
            *["arm"] * len(paper.arms[1:2]),
            *["follow-up"] * bool(outcome.follow_up),
        ]
        lacking = {f"with no {listed(needed, 'or')}": unusable, "lacking a feature": incomplete}
        steps += [("eligible", sites, eligible, lost), ("analysed", sites, analysed, lacking)]

    def in_words(step: str, lost: dict[str, int]) -> str | None:
        nouns = ("site", "sites") if step in ("answered", "selected") else ("person", "people")
        return "; ".join(f"{counted(n, *nouns)} {why}" for why, n in lost.items() if n) or None

    rows = (
        {"step": step, "sites": count, "people": people, "left_out": in_words(step, lost)}
        for step, count, people, lost in steps
    )
    return Table.of(paper.source, rows)


def people(paper: Paper) -> Table:
    """`count` is that of a level, or of those who have a number. `share` is of those not blank."""
    totals, rows, notices = paper.opened.totals, [], []
    for trait, (name, spec) in enumerate(paper.question.in_totals.traits.items()):
        blank, closed = _blanks(totals, trait), []
        if spec.levels:
            counts, rest = people_at_levels(totals, trait)
            closed = [own for own, n in zip(spec.levels, counts[0], strict=False) if np.isnan(n)]
            lines = [
                (level, counts[:, place], np.nan * blank, np.nan * blank, closed * (place == rest))
                for place, level in enumerate(spec.levels)
            ]
            blank = counts[:, -1]
        else:
            mean, sd = _moments(totals, trait)
            lines = [("", totals.people - blank, mean, sd, [])]
        for level, count, mean, sd, includes in lines:
            share = count / np.maximum(totals.people - blank, 1) * (1 if level else np.nan)
            rows += [
                {"feature": name, "level": level or None, "arm": arm, "count": whole(count[n])}
                | {"share": share[n], "mean": mean[n], "sd": sd[n], "missing": whole(blank[n])}
                | {"includes": "; ".join(includes) or None}
                for n, arm in enumerate(paper.arms)
            ]
        if closed and spec.levels:
            text = (
                f'In "{name}", the totals give no count for {quoted(closed)}, which could show '
                f'a few people. Any people there count with "{[*spec.levels, "blank"][rest]}".'
            )
            notices.append(Notice("levels_closed", text))
    if not rows:
        raise needs("an analysis with features or confounders")
    return Table.of("totals", rows, notices)


def balance(paper: Paper) -> Table:
    """Both differences are in the arms' standard deviation before weighting, as is usual."""
    if not paper.arms[1:]:
        raise needs("an analysis with a treatment")
    totals, rows = paper.opened.totals, list[dict[str, Any]]()
    for trait, (name, spec) in enumerate(paper.question.in_totals.traits.items()):
        for level, before, after, variances in _means(totals, trait, spec.levels):
            for n, arm in list(enumerate(paper.arms))[1:]:
                spread = np.sqrt((variances[n] + variances[0]) / 2) or np.nan
                rows.append(
                    {"feature": name, "level": level, "arm": arm}
                    | {"standardised_difference": (after[n] - after[0]) / spread}
                    | {"before_weighting": (before[n] - before[0]) / spread}
                )
    if not rows:
        raise needs("an analysis with features or confounders")
    return Table.of("totals", rows)


def _blanks(totals: Totals, trait: int) -> Array:
    return totals.sums["pairs"][0, :, 0, totals.layout.marks[trait][-1]]


def _at_levels(totals: Totals, trait: int, by_mark: Array) -> tuple[Array, int]:
    """Return (arms, levels and a blank) and the commonest, which holds all that is closed."""
    found, rest = by_mark[:, totals.layout.marks[trait]], totals.choice.commonest[trait]
    found[:, rest] = by_mark[:, 0] - np.nansum(found, axis=1)
    return found, rest


def people_at_levels(totals: Totals, trait: int) -> tuple[Array, int]:
    return _at_levels(totals, trait, totals.sums["pairs"][0, :, 0])


def events_at_levels(totals: Totals, trait: int) -> Array:
    return _at_levels(totals, trait, totals.sums["level_outcomes"])[0]


def _moments(totals: Totals, trait: int) -> tuple[Array, Array]:
    sums = totals.sums["powers"][0, :, list(totals.layout.numbers).index(trait), :2]
    return mean_and_sd(sums, totals.people - _blanks(totals, trait), *totals.layout.in_units(trait))


def mean_and_sd(sums: Array, counts: Array, low: float, width: float) -> tuple[Array, Array]:
    """`sums` is (arms, 2): of a number on the scale from 0 to 1, and of its square."""
    counts = np.where(counts > 1, counts, np.nan)
    mean = sums[:, 0] / counts
    return low + width * mean, width * np.sqrt(
        (sums[:, 1] - counts * mean**2).clip(0) / (counts - 1)
    )


def _means(
    totals: Totals, trait: int, levels: list[str] | None
) -> Iterator[tuple[str | None, Array, Array, Array]]:
    """Yield for a number, or for each level, the arms' means and weighted means, and variances."""
    sums, layout = totals.sums, totals.layout
    plain = weighted = sums["pairs"][0, :, 0] / totals.people[:, None]
    if layout.is_weighted:
        weighted = sums["margins"] if "margins" in sums else sums["products"][:, 0]
        weighted = weighted / weighted[:, :1]
    if levels:
        before, after = (_at_levels(totals, trait, own)[0] for own in (plain, weighted))
        # The commonest holds whatever is closed, and more is closed among weights than counts.
        is_alike = np.isnan(before[0, :-1]) == np.isnan(after[0, :-1])
        for place, level in enumerate(levels):
            share, is_rest = before[:, place], place == totals.choice.commonest[trait]
            after[:, place] -= is_rest * np.isnan(after[:, -1]) * np.nan_to_num(before[:, -1])
            known = 1 if is_alike.all() or not is_rest else np.nan
            yield level, share, known * after[:, place], share * (1 - share)
        return
    mean, sd = _moments(totals, trait)
    after_weights, (low, width), mark = mean, layout.in_units(trait), layout.marks[trait][-1]
    if layout.is_weighted:  # a blank stands in the middle
        blank = np.where(np.isnan(weighted[:, mark]), plain[:, mark], weighted[:, mark])
        filled = weighted[:, layout.numbers[trait].start]
        after_weights = low + width * (filled - blank / 2) / np.maximum(1 - blank, 1e-9)
    yield None, mean, after_weights, sd**2


def whole(count: float) -> int | None:
    return None if np.isnan(count) else round(count)
