"""Fits and predictions as text."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from metahunt.text import counted
from metahunt_cli.terminal import show, table, warn

if TYPE_CHECKING:
    from metahunt.protocol.api import FitSummary, Prediction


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
