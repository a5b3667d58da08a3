"""A paper's tables as a journal prints them: in words, with units and fitting digits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace
from typing import Any

from metahunt.answers.paper.table import Paper
from metahunt.answers.totals.caveats import over_whom
from metahunt.answers.words.quantity import Finding, Quantity
from metahunt.answers.words.wording import as_given, capitalised, figure
from metahunt.method.options import level
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.report.parts.extra_sections import Table

Row = dict[str, Any]
Rows = Sequence[Row]


def grouped(rows: Iterable[Row], *names: str) -> Iterator[list[Row]]:
    return (list(own) for _, own in groupby(rows, lambda row: [row[name] for name in names]))


def feature_name(paper: Paper, row: Row) -> str:
    return capitalised(paper.fit.subject.label(row["feature"]))


def level_name(paper: Paper, row: Row, which: str = "level") -> str:
    if row["feature"] == paper.question.arm_column:
        return paper.fit.subject.terms.arm(row[which])
    return paper.fit.subject.terms.level(row["feature"], row[which])


def arm_name(paper: Paper, row: Row) -> str:
    return "All" if row["arm"] is None else capitalised(paper.fit.subject.terms.arm(row["arm"]))


def compared_on(paper: Paper, scale: Any) -> Quantity:
    if paper.question.estimand == "cate":
        return paper.fit.subject.quantity_of()
    asked = GridFunctional(subgroup={"any": 0}, versus={"any": 1}, scale=scale)
    found = paper.fit.subject.quantity_of(asked)
    return replace(found, name="Difference") if scale == "difference" else found


def by_then(paper: Paper, row: Row) -> str:
    return "" if row["time"] is None else f", {paper.fit.subject.terms.by(row['time'])}"


def people(paper: Paper, rows: Rows) -> Table:
    lines = []
    for own in grouped(rows, "feature"):
        name, by_level = feature_name(paper, own[0]), list(grouped(own, "level"))
        if own[0]["level"] is None:
            lines.append([f"{name}, mean (SD)", *(_mean_and_sd(row, own) for row in own)])
        else:
            lines.append([f"{name}, n (%)", *[""] * len(paper.arms)])
            for each in by_level:
                marked = level_name(paper, each[0]) + "*" * bool(each[0]["includes"])
                lines.append([f" {marked}", *map(_count_and_share, each)])
        if any(row["missing"] for row in by_level[0]):
            lines.append([" Missing", *(f"{row['missing']:,}" for row in by_level[0])])
    sizes = zip(rows, paper.opened.totals.people, strict=False)
    header = ["", *(f"{arm_name(paper, row)} (n = {size:,.0f})" for row, size in sizes)]
    note = "The figures are exact, and have no weights."
    note += " Percentages are of those not missing." * any(row["missing"] for row in rows)
    note += " * With any people at levels that are withheld." * any(r["includes"] for r in rows)
    return Table(f"The people{', by arm' * bool(paper.arms[1:])}", header, lines, note)


def outcomes(paper: Paper, rows: Rows) -> Table:
    quantity, kind = paper.fit.subject.quantity_of(), paper.question.outcome.kind
    columns: dict[str, Callable[[Row], str]] = {}
    if paper.fit.totals:
        columns["People"] = lambda row: _count(row["people"])
        if kind != "mean":
            columns["Events"] = lambda row: _count(row["events"])
        if kind == "rate":
            columns["Exposure"] = lambda row: _or_withheld(row["exposure"], figure)
        if kind == "mean":
            columns["Mean (SD)"] = lambda row: _mean_and_sd(row | {"mean": row["crude"]}, rows)
        else:
            columns["Crude"] = lambda row: _or_withheld(row["crude"], _found(row, quantity).write)
    name = "Adjusted" if paper.fit.totals else "Average of the sites"
    columns[_with_interval(paper, name)] = lambda row: _cell(row, quantity)
    lines = [
        [arm_name(paper, row) + by_then(paper, row), *(cell(row) for cell in columns.values())]
        for row in rows
    ]
    note = "A crude risk is from a life table." * bool(paper.fit.totals and kind == "risk_by_time")
    if paper.fit.totals:
        whom = over_whom(paper.fit.totals.totals, [])
        note = f"An adjusted figure is for {whom}, by the model under Method. {note}"
    return Table(quantity.heading, ["", *columns], lines, note)


def effects(paper: Paper, rows: Rows) -> Table:
    """The rows may be of several scales."""
    lines, has_common = [], any(row.get("common") is not None for row in rows)
    for own in grouped(rows, "scale"):
        quantity = compared_on(paper, own[0]["scale"])
        lines.append([quantity.heading, *[""] * (2 + has_common)])
        for row in own:
            name = f" {arm_name(paper, row)}{by_then(paper, row)}"
            lines.append([name, _cell(row, quantity), p_text(row["p_value"])])
            if has_common:
                ends = {end: row[f"common_{end}"] for end in ("lower", "upper")}
                lines[-1].append(_cell(ends | {"estimate": row["common"]}, quantity))
    header = ["", _with_interval(paper, "Estimate"), "p", *["Common effect"] * has_common]
    note = "The common effect takes all sites to have one true value." * has_common
    return Table(f"Against {paper.fit.subject.terms.arm(paper.arms[0])}", header, lines, note)


def survival(paper: Paper, rows: Rows) -> Table:
    unit, lines = paper.fit.subject.terms.time_unit.strip("()"), []
    names = {
        "median": "Median time to the event",
        "restricted_mean": "Restricted mean time without the event",
        "restricted_mean_difference": "Difference in the restricted mean",
    }
    for own in grouped(rows, "measure"):
        measure, time = own[0]["measure"], own[0]["time"]
        quantity = Quantity("", "difference" if measure.endswith("difference") else "value")
        lines.append([names[measure] + (f", up to {as_given(time)}" if time else ""), "", ""])
        for row in own:
            words = _cell(row, quantity).replace("no value", "not reached")
            words = words.replace("unbounded", "not reached")
            lines.append([f" {arm_name(paper, row)}", words, p_text(row["p_value"])])
    note = "These come from a life table, and use no model."
    note += " A median is interpolated between two cuts of time." * any(
        row["estimate"] for row in rows if row["measure"] == "median"
    )
    return Table(f"Survival ({unit})", ["", _with_interval(paper, "Estimate"), "p"], lines, note)


def subgroups(paper: Paper, rows: Rows) -> Table:
    """The rows are of one arm."""
    quantity, lines = compared_on(paper, paper.scale), []
    has_people = any(row["people"] for row in rows)
    for own in grouped(rows, "feature"):
        lines.append([feature_name(paper, own[0]), *[""] * (1 + has_people)])
        lines[-1].append(p_text(own[0]["p_interaction"]))
        for row in own:
            count = [f"{row['people']:,}" if row["people"] else ""] * has_people
            lines.append([f" {level_name(paper, row)}", *count, _cell(row, quantity), ""])
    header = ["", *["People"] * has_people, _with_interval(paper, quantity.heading)]
    header.append("p for interaction")
    return Table(f"{against(paper, rows[0])}, in subgroups", header, lines)


def against(paper: Paper, row: Row) -> str:
    control = paper.fit.subject.terms.arm(paper.arms[0])
    return f"{arm_name(paper, row)} against {control}{by_then(paper, row)}"


def coefficients(paper: Paper, rows: Rows) -> Table:
    quantity, lines = compared_on(paper, rows[0]["scale"]), []
    for own in grouped(rows, "feature"):
        name, cells = (
            feature_name(paper, own[0]),
            [[_cell(r, quantity), p_text(r["p_value"])] for r in own],
        )
        if own[0]["level"] is None:
            lines.append([f"{name}, for each unit", *cells[0]])
            continue
        lines += [[name, "", ""], [f" {level_name(paper, own[0], 'against')}", "reference", ""]]
        lines += [[f" {level_name(paper, r)}", *cell] for r, cell in zip(own, cells, strict=True)]
    note = "Each is adjusted for the others, and not for the site. A feature need not be a cause."
    caption = f"What goes with the {paper.fit.subject.terms.measure}"
    return Table(caption, ["", _with_interval(paper, quantity.heading), "p"], lines, note)


def balance(paper: Paper, rows: Rows) -> Table:
    """The rows are of one arm."""
    write = Quantity("", "difference").write
    parts = ("before_weighting", "standardised_difference")
    lines = [
        [
            feature_and_level(paper, row),
            *(_or_withheld(row[own], lambda n: write(n, 0.1)) for own in parts),
        ]
        for row in rows
    ]
    caption = f"Standardised differences: {against(paper, rows[0] | {'time': None})}"
    return Table(caption, ["", "Before weighting", "After"], lines)


def feature_and_level(paper: Paper, row: Row) -> str:
    return feature_name(paper, row) + (f": {level_name(paper, row)}" if row["level"] else "")


def sites(paper: Paper, rows: Rows) -> Table:
    """The rows are of one arm."""
    subject, is_compared = paper.fit.subject, rows[0]["arm"] is not None
    quantity = compared_on(paper, paper.scale) if is_compared else subject.quantity_of()
    lines = [[row["site"], _cell(row, quantity), f"{row['weight']:.1%}"] for row in rows]
    what = against(paper, rows[0]) if is_compared else subject.quantity + by_then(paper, rows[0])
    return Table(
        f"{what}, at each site", ["Site", _with_interval(paper, quantity.heading), "Weight"], lines
    )


def _with_interval(paper: Paper, heading: str) -> str:
    return f"{heading.replace(' (', ', ').rstrip(')')} ({level(paper.alpha)} CI)"


def _found(row: Row, quantity: Quantity) -> Finding:
    return Finding("", quantity, SimpleNamespace(**row))


def _cell(row: Row, quantity: Quantity) -> str:
    if row["estimate"] is None:
        return "no value"
    found = _found(row, quantity)
    if row["lower"] is None and row["upper"] is None:
        return found.estimate
    return f"{found.estimate} ({found.write(row['lower'])} to {found.write(row['upper'])})"


def p_text(value: float | None) -> str:
    if value is None:
        return ""
    return (
        "< 0.001"
        if value < 0.001
        else "> 0.99"
        if value > 0.99
        else f"{value:.{2 + (value < 0.1)}f}"
    )


def _or_withheld(value: float | None, write: Callable[[float], str]) -> str:
    return "withheld" if value is None else write(value)


def _count(count: int | None) -> str:
    return _or_withheld(count, "{:,}".format)


def _count_and_share(row: Row) -> str:
    return _or_withheld(row["count"], lambda count: f"{count:,} ({row['share']:.1%})")


def _mean_and_sd(row: Row, beside: Rows) -> str:
    scale = max(own["sd"] or 0 for own in beside)
    return _or_withheld(
        row["mean"], lambda mean: f"{figure(mean, scale)} ({figure(row['sd'], scale)})"
    )
