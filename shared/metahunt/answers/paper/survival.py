"""Each arm's survival with no model: its curve, its median and its restricted mean."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from metahunt.answers.paper.table import ENDS, Paper, Table, needs
from metahunt.populations.strata import answer_each
from metahunt.support.arrays import Array
from metahunt.totals.life_tables import life_table
from metahunt.totals.opened import Totals


def curves(paper: Paper) -> Table:
    """`survival` has the weights that compare the arms, if there are any."""
    totals, rows = _with_times(paper), list[dict[str, Any]]()
    for arm in totals.choice.arms:
        table, crude = life_table(totals, arm), life_table(totals, arm, is_crude=True)
        columns = (
            np.r_[0, table.ends],
            np.r_[totals.people[arm], _followed(totals, arm)].round().astype(int),
            *np.c_[np.ones(3), table.curve(paper.alpha)],
            np.r_[1, crude.survival],
        )
        names = ("time", "at_risk", "survival", "lower", "upper", "crude_survival")
        each = (dict(zip(names, own, strict=True)) for own in zip(*columns, strict=True))
        fewest = paper.question.minimums.min_level
        rows += [{"arm": paper.arms[arm]} | own for own in each if own["at_risk"] >= fewest]
    return Table.of("totals", rows)


def survival(paper: Paper) -> Table:
    """A median that is not reached has no number. The mean is restricted to the row's `time`."""
    totals, rows, means = _with_times(paper), list[dict[str, Any]](), dict[int, Any]()
    time, reach = max(totals.choice.times, default=None), ndtri(1 - paper.alpha / 2)
    refusal = answer_each([None], lambda _: paper.opened.check_comparable())[0].refusal

    def add(measure: str, arm: int, ends: Array, p_value: float | None = None) -> None:
        row = {
            "measure": measure,
            "arm": paper.arms[arm],
            "time": None if measure == "median" else time,
        }
        rows.append(row | dict(zip(ENDS, ends, strict=True)) | {"p_value": p_value})

    for arm in totals.choice.arms:
        table = life_table(totals, arm)
        entering = np.r_[totals.people[arm], _followed(totals, arm)[:-1]]
        spans = int(np.sum(entering >= paper.question.minimums.min_level))
        add("median", arm, table.median(paper.alpha, spans))
        means |= {arm: table.restricted_mean(time)} if time else {}
    for arm, (mean, variance) in means.items():
        add("restricted_mean", arm, mean + reach * np.sqrt(variance) * np.array([0, -1, 1]))
    for arm in (arm for arm in means if arm and 0 in means and not refusal):
        gain, error = means[arm][0] - means[0][0], np.sqrt(means[arm][1] + means[0][1])
        p_value = 2 * ndtr(-abs(gain) / error) if error else None
        add("restricted_mean_difference", arm, gain + reach * error * np.array([0, -1, 1]), p_value)
    return Table.of("totals", rows, [refusal] if refusal else [])


def _with_times(paper: Paper) -> Totals:
    if not paper.question.outcome.times:
        raise needs("an analysis with a time of follow-up")
    if not (totals := paper.opened.totals).choice.arms:
        raise needs("an outcome that could be opened")
    return totals


def _followed(totals: Totals, arm: int) -> Array:
    return totals.sums["followed_to"][0, arm, [*totals.cuts, -1]]
