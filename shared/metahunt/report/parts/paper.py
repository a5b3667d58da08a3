"""The parts of a page that a paper has: who took part, outcomes, and subgroups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.paper.gathering import scales_for, table, usual_scale
from metahunt.answers.paper.table import ENDS, Paper
from metahunt.answers.words.wording import capitalised
from metahunt.method.options import level
from metahunt.report.figures.of_a_paper import plot_balance, plot_curves, plot_flow, plot_subgroups
from metahunt.report.parts import paper_tables as printed
from metahunt.report.parts.extra_sections import Table
from metahunt.report.parts.panels import Panel, drawn
from metahunt.report.parts.paper_tables import Rows, grouped
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import counted

_MOST_SITES_LISTED, _MOST_BALANCED = 60, 30
# They say how to read a table, and so stand under it, and not as warnings.
_NOTES = ("subgroups_exploratory", "hazards_unstratified", "ratios_linearised")
_CLOSED = ("levels_closed", "no_support")


@dataclass(frozen=True)
class Exhibit:
    """A figure, a table, or the two side by side."""

    panel: Panel | None = None
    table: Table | None = None
    notices: Sequence[Notice] = ()


_Shown = Callable[[Paper, Rows], Iterator[Exhibit]]


def exhibits(
    paper: Paper, said: Sequence[Notice], *, is_whole: bool
) -> dict[str, list[Exhibit | Omitted]]:
    """Return them by section. From releases, a page has only what its other parts lack.

    No notice is repeated that the page has `said`.
    """
    fit, seen = paper.fit, set(said)
    is_whole_or_summed = is_whole or fit.totals
    wanted: list[tuple[str, str, _Shown, object]] = [
        ("people", "flow", _flow, is_whole_or_summed),
        ("people", "people", partial(_alone, printed.people), True),
        ("people", "balance", _balance, paper.question.layout.is_weighted),
        ("outcomes", "outcomes", partial(_alone, printed.outcomes), is_whole_or_summed),
        ("outcomes", "effects", _effects, is_whole_or_summed),
        ("outcomes", "curves", _curves, True),
        ("subgroups", "subgroups", _subgroups, is_whole or paper.question.arm_column),
        ("coefficients", "coefficients", partial(_alone, printed.coefficients), True),
        ("sites", "sites", _sites, is_whole and len(fit.names) <= _MOST_SITES_LISTED),
    ]
    found: dict[str, list[Exhibit | Omitted]] = {own[0]: [] for own in wanted}
    for section, name, shown, _ in (own for own in wanted if own[3]):
        own = table(paper, name)
        made = own if isinstance(own, Omitted) else _made(paper, name, shown, own.rows)
        if isinstance(made, Omitted):
            found[section] += [made] * (made.reason.code != "table_absent")
        elif own and made:
            notices = fit.subject.labelled([*own.notices, *made[-1].notices])
            # What the totals keep closed is said beside the answer.
            known = _NOTES + _CLOSED * bool(fit.totals and name in ("people", "subgroups"))
            unsaid = [one for one in notices if one not in seen and one.code not in known]
            found[section] += [*made[:-1], replace(_with_notes(made[-1], notices), notices=unsaid)]
            seen.update(unsaid)
    return found


def _made(paper: Paper, name: str, shown: _Shown, rows: Rows) -> list[Exhibit] | Omitted:
    return attempt(f"the table of {name}", lambda: list(shown(paper, rows)))


def _with_notes(own: Exhibit, notices: Sequence[Notice]) -> Exhibit:
    if not own.table:
        return own
    notes = [own.table.note, *(one for one in notices if one.code in _NOTES)]
    return replace(own, table=replace(own.table, note=" ".join(notes)))


def paper_for(paper: Paper) -> Paper:
    """Unless a ratio is asked for, subgroups are compared on the scale that journals use."""
    is_kept = paper.scale != "difference" and paper.scale in scales_for(paper.fit)
    return paper if is_kept else replace(paper, scale=usual_scale(paper.fit))


def _alone(write: Callable[[Paper, Rows], Table], paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    yield Exhibit(table=write(paper, rows))


def _flow(paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    steps, arms = [], {}
    for row in rows if paper.fit.totals else rows[:2]:
        counts = [counted(row["sites"], "site")]
        counts += [counted(row["people"], "person", "people")] if row["people"] else []
        steps.append((capitalised(row["step"]), ", ".join(counts), row["left_out"] or ""))
    caption = "Releases tell only how many sites took part."
    if paper.fit.totals:
        caption = "People are counted at the sites whose sums were opened."
        for arm, size in zip(paper.arms, paper.fit.totals.totals.people, strict=True):
            if arm is not None:
                arms[printed.arm_name(paper, {"arm": arm})] = counted(
                    round(size), "person", "people"
                )
    yield Exhibit(drawn("The flow of sites and people", partial(plot_flow, steps, arms), caption))


def _balance(paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    for arm in paper.arms[1:]:
        own = [row for row in rows if row["arm"] == arm and row["before_weighting"] is not None]
        own = [row for each in grouped(own, "feature") for row in each[len(each) == 2 :]]
        own.sort(key=lambda row: -abs(row["before_weighting"]))
        lines = {
            printed.feature_and_level(paper, row): (
                row["before_weighting"],
                row["standardised_difference"],
            )
            for row in own[:_MOST_BALANCED]
        }
        caption = "In the shaded band, the arms differ by less than 0.1 standard deviations."
        caption += f" The {len(lines)} largest of {len(own)} are drawn." * (len(own) > len(lines))
        title = f"Balance: {printed.against(paper, {'arm': arm, 'time': None})}"
        if lines:
            yield Exhibit(
                drawn(title, partial(plot_balance, lines), caption), printed.balance(paper, own)
            )


def _effects(paper: Paper, _: Rows) -> Iterator[Exhibit]:
    scales = [own for own in scales_for(paper.fit) if own != "odds_ratio" or own == paper.scale]
    found = [own for scale in scales if (own := table(replace(paper, scale=scale), "effects"))]
    rows, notices = (
        [r for own in found for r in own.rows],
        [n for own in found for n in own.notices],
    )
    yield Exhibit(table=printed.effects(paper, rows), notices=notices)


def _curves(paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    subject, arms = paper.fit.subject, {}
    for own in grouped(rows, "arm"):
        names = ("time", "at_risk", "survival", "upper", "lower")
        columns = np.array([[row[name] for row in own] for name in names], float)
        arms[printed.arm_name(paper, own[0])] = np.vstack([columns[:2], 1 - columns[2:]])
    time = capitalised(subject.label(subject.strata.time or ""))
    caption = (
        f"Each dot is a life table's estimate at a cut of time, within its {level(paper.alpha)} "
        "confidence band. Lines only join the dots."
    )
    caption += (
        " The curves have the weights that compare the arms." * paper.question.layout.is_weighted
    )
    panel = drawn("Over time", partial(plot_curves, arms, time, subject.quantity_of()), caption)
    means = table(paper, "survival")
    yield Exhibit(panel, printed.survival(paper, means.rows) if means else None)


def _subgroups(paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    def ends(row: dict[str, object]) -> Array:
        return np.array([row.get(name) for name in ENDS], float)

    for own in grouped(rows, "arm"):
        found = paper.ask(paper.comparisons(own[0]["time"])[own[0]["arm"]]).found
        groups = [
            (
                printed.feature_name(paper, each[0]),
                (test := printed.p_text(each[0]["p_interaction"])) and f"p for interaction: {test}",
                {printed.level_name(paper, row): ends(row) for row in each},
            )
            for each in grouped(own, "feature")
        ]
        quantity, listed = printed.compared_on(paper, paper.scale), printed.subgroups(paper, own)
        plot = partial(plot_subgroups, ends(dict(found or {})), groups, quantity)
        caption = (
            f"Each bar is a {level(paper.alpha)} confidence interval. Judge a subgroup by its "
            "feature's test of interaction, and not by its own interval."
        )
        yield Exhibit(drawn(listed.caption, plot, caption), listed)


def _sites(paper: Paper, rows: Rows) -> Iterator[Exhibit]:
    return (Exhibit(table=printed.sites(paper, own)) for own in grouped(rows, "arm"))
