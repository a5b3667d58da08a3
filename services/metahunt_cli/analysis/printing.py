"""Fits, summaries and predictions as text."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from metahunt.report.repeats import once_for_all
from metahunt.support.text import counted
from metahunt_cli.terminal import cell, show, table, warn

if TYPE_CHECKING:
    from metahunt.populations.strata import Answered, Strata
    from metahunt.protocol.api import FitSummary, Prediction, Summary


def describe_fit(fit: "FitSummary", n_sites: int) -> str:
    bases = counted(fit.n_bases or 0, "basis", "bases")
    people = f" with about {fit.population.people:,} people" if fit.population else ""
    return (
        f"{bases} from {n_sites} sites{people}; covariates: {', '.join(fit.covariates) or 'none'}."
    )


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
    is_curve = isinstance(predictions[0].estimate, list)
    points = grid_points if is_curve else {}
    rows: list[tuple[Any, ...]] = []
    _warn_of_targets([prediction.warnings for prediction in predictions])
    for number, prediction in enumerate(predictions, start=1):
        ends: list[Any] = [prediction.estimate, prediction.lower, prediction.upper]
        lines = zip(*points.values(), *ends, strict=True) if is_curve else [ends]
        rows += [(number, *line[:-3], *_numbers(*line[-3:])) for line in lines]
    show(table(["target", *points, "estimate", "lower", "upper"], rows))
    _show_contributions([prediction.contributions for prediction in predictions])


def show_summaries_by_arm(
    answers: "Sequence[Answered[Summary]]", strata: "Strata", alpha: float
) -> None:
    from metahunt.answers.follow_up import follow_up

    def known(asked: object) -> "Summary | None":
        return next(own.found for own in answers if own.functional == asked)

    warn(_warnings_by_arm(answers) + follow_up(strata, known).warnings)
    rows = []
    for own in answers:
        parts = ("estimate", "lower", "upper", "tau", "n_sites")
        numbers = [_or_blank(getattr(own.found, part, None)) for part in parts]
        rows.append(
            [*_question(own, strata), "no value" if own.refusal else numbers[0], *numbers[1:]]
        )
    show(f"Overall, with {100 * (1 - alpha):g}% confidence intervals")
    show(table([*strata.names, "of", "estimate", "lower", "upper", "tau", "sites"], rows))


def show_predictions_by_arm(
    targets: "Sequence[Sequence[Answered[Prediction]]]", strata: "Strata"
) -> None:
    _warn_of_targets([_warnings_by_arm(answers) for answers in targets])
    rows = []
    for number, answers in enumerate(targets, start=1):
        for own in answers:
            ends: list[Any] = [
                getattr(own.found, part, None) for part in ("estimate", "lower", "upper")
            ]
            rows.append([number, *_question(own, strata), *_numbers(*ends)])
    show(table(["target", *strata.names, "of", "estimate", "lower", "upper"], rows))
    firsts = [next((own.found for own in answers if own.found), None) for answers in targets]
    _show_contributions([first.contributions if first else None for first in firsts])


def _warnings_by_arm(answers: "Sequence[Answered[Any]]") -> list[str]:
    found = [warning for own in answers if own.found for warning in own.found.warnings]
    return found + [own.refusal for own in answers if own.refusal]


def _warn_of_targets(each: Sequence[Sequence[str]]) -> None:
    names = [f"target {number}" for number in range(1, len(each) + 1)]
    warn(once_for_all(list(zip(names, each, strict=True))))


def _question(answer: "Answered[Any]", strata: "Strata") -> list[Any]:
    asked = answer.functional
    of = f"{asked.scale} against {strata.arms[0]}" if asked.versus else "mean"
    return [*((asked.subgroup or {})[name] for name in strata.names), of]


def _show_contributions(by_target: Sequence[Mapping[str, float] | None]) -> None:
    for number, contributions in enumerate(by_target, start=1):
        if contributions:
            show("")
            parts = sorted(contributions.items(), key=lambda part: -abs(part[1]))
            show(table(["site", f"contribution to target {number}"], parts))


def _numbers(estimate: float | None, lower: float | None, upper: float | None) -> list[Any]:
    return ["no value", "", ""] if estimate is None else [estimate, lower, upper]


def _or_blank(value: Any) -> Any:
    return "" if value is None else value
