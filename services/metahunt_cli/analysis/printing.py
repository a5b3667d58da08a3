"""Fits, summaries and predictions as text."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from metahunt.text import counted
from metahunt_cli.terminal import cell, show, table, warn

if TYPE_CHECKING:
    from metahunt.protocol.api import FitSummary, Prediction, Summary


def describe_fit(fit: "FitSummary", n_sites: int) -> str:
    bases = counted(fit.n_bases or 0, "basis", "bases")
    return f"{bases} from {n_sites} sites; covariates: {', '.join(fit.covariates) or 'none'}."


def show_diagnostics(fit: "FitSummary") -> None:
    rows = []
    for size, error in fit.reconstruction_error.items():
        marks = [word for word, at in (("elbow", fit.elbow), ("fitted", fit.n_bases)) if at == size]
        rows.append((size, error, fit.cv_error.get(size, ""), ", ".join(marks)))
    show(table(["bases", "reconstruction", "cross-validation", ""], rows))
    if fit.shares:
        shares = [(name, f"{s:.0%}") for name, s in fit.shares.items() if s >= 0.005]
        show("\n" + table(["member", "share"], shares))
    if fit.evaluation:
        show("")
        scores = [(name, *dict(row).values()) for name, row in fit.evaluation.scores.items()]
        show(table(["left out in turn", "bias", "rmse", "coverage", "length"], scores))


def show_summary(
    found: "Summary", alpha: float, grid_points: Mapping[str, Any], *, each_site: bool = False
) -> None:
    warn(found.warnings)
    if isinstance(found.estimate, list):
        parts = ["estimate", "lower", "upper", *(["tau", "i_squared"] if found.tau else [])]
        columns = [[_or_blank(value) for value in getattr(found, part)] for part in parts]
        show(table([*grid_points, *parts], zip(*grid_points.values(), *columns, strict=True)))
        return
    show(
        f"Overall, from {found.n_sites} sites: {cell(found.estimate)} ({100 * (1 - alpha):g}% "
        f"confidence interval {cell(found.lower)} to {cell(found.upper)})"
    )
    if isinstance(found.i_squared, float) and isinstance(found.p_value, float):
        chance = "< 0.001" if found.p_value < 0.001 else f"{found.p_value:.2g}"
        show(
            f"Between sites: tau {cell(found.tau)}, I-squared {found.i_squared:.0%}; "
            f"test of no difference: Q {cell(found.q)}, p {chance}"
        )
    if each_site:
        rows = [list(map(_or_blank, dict(site).values())) for site in found.sites]
        show("\n" + table(list(dict(found.sites[0])), rows))


def show_predictions(predictions: list["Prediction"], grid_points: Mapping[str, Any]) -> None:
    points = grid_points if isinstance(predictions[0].estimate, list) else {}
    rows: list[tuple[Any, ...]] = []
    for number, prediction in enumerate(predictions, start=1):
        prefix = f"target {number}: " if len(predictions) > 1 else ""
        warn(prefix + warning for warning in prediction.warnings)
        ends: list[Any] = [prediction.estimate, prediction.lower, prediction.upper]
        lines = zip(*points.values(), *ends, strict=True) if points else [ends]
        rows += [(number, *line[:-3], *_numbers(*line[-3:])) for line in lines]
    show(table(["target", *points, "estimate", "lower", "upper"], rows))
    for number, prediction in enumerate(predictions, start=1):
        if prediction.contributions:
            show("")
            parts = sorted(prediction.contributions.items(), key=lambda part: -abs(part[1]))
            show(table(["site", f"contribution to target {number}"], parts))


def _numbers(estimate: float | None, lower: float | None, upper: float | None) -> list[Any]:
    return ["no value", "", ""] if estimate is None else [estimate, lower, upper]


def _or_blank(value: Any) -> Any:
    return "" if value is None else value
