"""Each arm's outcome, each arm against the control, and each site's own estimate."""

from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from metahunt.answers.paper.people import mean_and_sd
from metahunt.answers.paper.table import Paper, Table, ends_of, needs, notices_of
from metahunt.answers.results import Results
from metahunt.populations.strata import answer_each
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.notices import Notice
from metahunt.totals.life_tables import life_table

_LINEARISED = Notice(
    "ratios_linearised",
    "A site's ratio is measured from the pooled values, so that no site lacks one. It can differ "
    "from the ratio of the site's own two figures, most where it had few events.",
)


def outcomes(paper: Paper) -> Table:
    """`crude` is of the people as they are, and `estimate` is adjusted."""
    if paper.question.estimand == "cate":
        raise needs('the estimand "arms", since sites release only the effect')
    strata, rows, answers = paper.fit.subject.strata, [], []
    for stratum in strata.each():
        arm, time = stratum.get(strata.arm or ""), stratum.get(strata.time or "")
        answers.append(paper.ask(GridFunctional(subgroup=stratum) if stratum else "mean"))
        counts = dict.fromkeys(["people", "events", "crude"])
        counts |= _counts(paper, paper.arms.index(arm), time) if paper.fit.totals else {}
        rows.append({"arm": arm, "time": time} | counts | ends_of(answers[-1].found))
    return Table.of(paper.source, rows, notices_of(answers))


def _counts(paper: Paper, arm: int, time: float | None) -> dict[str, Any]:
    totals, outcome = paper.opened.totals, paper.question.outcome
    people, found = totals.people[arm], dict[str, Any]()
    if outcome.kind == "mean":
        low, high = outcome.range or (0, 1)
        mean, sd = mean_and_sd(totals.sums["powers"][0, :, -1, :2], totals.people, low, high - low)
        found = {"crude": mean[arm], "sd": sd[arm]}
    elif arm not in totals.choice.arms or (time is not None and time not in totals.choice.times):
        found = {"exposure": None} if outcome.kind == "rate" else {}
    elif outcome.kind == "risk_by_time":
        table = life_table(totals, arm, is_crude=True)
        by_then = table.ends <= (time or 0)
        found = {
            "events": round(table.events[by_then].sum()),
            "crude": 1 - table.survival[by_then][-1],
        }
    else:
        found = {"events": round(totals.events[arm]), "crude": totals.events[arm] / people}
        if outcome.kind == "rate":
            exposure = totals.by_span(arm, is_crude=True)[1, 0]
            found |= {"crude": totals.events[arm] / exposure, "exposure": exposure}
    return {"people": round(people)} | found


def effects(paper: Paper) -> Table:
    rows, answers = [], []
    for time in paper.fit.subject.strata.on(paper.scale).times or [None]:
        for arm, asked in paper.comparisons(time).items():
            answers.append(paper.ask(asked))
            found = answers[-1].found
            row = {"arm": arm, "time": time, "scale": paper.scale} | ends_of(found)
            rows.append(row | {"p_value": found and _p_value(found, paper)})
            if not paper.fit.totals:
                common = ends_of(getattr(found, "common", None)).values()
                rows[-1] |= zip(("common", "common_lower", "common_upper"), common, strict=True)
    return Table.of(paper.source, rows, notices_of(answers))


def _p_value(found: api.Total | api.Summary, paper: Paper) -> float | None:
    """A summary's is read from its interval, so that the two always agree."""
    if isinstance(found, api.Total):
        return found.p_value
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.array([found.estimate, found.lower, found.upper], float)
        centre, lower, upper = ends if paper.scale == "difference" else np.log(ends)
        reach, freedom = (
            centre - lower if centre > 0 else upper - centre,
            np.subtract(found.n_sites, 1),
        )
        return float(
            2 * stdtr(freedom, -abs(centre) / reach * stdtrit(freedom, 1 - paper.alpha / 2))
        )


def sites(paper: Paper) -> Table:
    """`weight` is the site's share of the summary."""
    fit, question = paper.fit, paper.question
    if fit.of_sites is None:
        raise needs(f"the releases of {api.FEWEST_TO_SUMMARISE} sites")
    if paper.scale == "hazard_ratio" and not question.outcome.hazard_ratio:
        raise needs("`hazard_ratio = true` under [outcome], or another scale")
    results, strata = Results(fit, api.Query(alpha=paper.alpha)), fit.subject.strata
    time = results.followed.lead if paper.scale != "hazard_ratio" else None
    asked: dict[Any, NamedFunctional] = {
        None: GridFunctional(subgroup={strata.time: time}) if strata.time and time else "mean"
    }
    asked = paper.comparisons(time) if question.treatment else asked
    answers, rows = answer_each(asked.values(), results.summary), []
    for arm, answer in zip(asked, answers, strict=True):
        if not (found := answer.found):
            continue
        quantity = fit.subject.quantity_of(answer.functional)
        values, errors = np.array([[s.estimate, s.standard_error] for s in found.sites], float).T
        weights = 1 / np.maximum(np.nan_to_num(errors) ** 2 + (found.tau or 0) ** 2, 1e-300)
        reach = ndtri(1 - paper.alpha / 2) * np.array([-errors, errors])
        ends = quantity.clip(values * np.exp(reach) if quantity.form == "ratio" else values + reach)
        rows += [
            {"site": own.site, "arm": arm, "time": time, "estimate": own.estimate}
            | {"lower": lower, "upper": upper, "weight": weight}
            for own, lower, upper, weight in zip(
                found.sites, *ends, weights / weights.sum(), strict=True
            )
        ]
    if not rows:
        raise needs(f"more sites with values. {notices_of(answers)[0].rstrip('.')}")
    is_ratio = bool(question.treatment) and paper.scale != "difference"
    return Table.of("releases", rows, notices_of(answers) + [_LINEARISED] * is_ratio)
