"""metahunt offline"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt.errors import InputError
from metahunt_cli.analysis.flags import FitFlags, QueryFlags, TargetFlags
from metahunt_cli.analysis.printing import (
    describe_fit,
    show_diagnostics,
    show_predictions,
    show_predictions_by_arm,
    show_summaries_by_arm,
    show_summary,
)
from metahunt_cli.options import AsJson
from metahunt_cli.terminal import progress, say, show, show_json, waiting, warn

if TYPE_CHECKING:
    from metahunt.method.sites.checks import Sites
    from metahunt.populations.named_points import Points
    from metahunt.populations.strata import Strata


def offline(
    covariates: Annotated[Path, typer.Argument(help="W: one row a site, one column a covariate.")],
    functions: Annotated[Path, typer.Argument(help="F: one row a site, one column a grid point.")],
    target: TargetFlags,
    fitting: FitFlags,
    asked: QueryFlags,
    grid: Annotated[
        Path | None, typer.Option(help='One row a column of F: its features, and "weight".')
    ] = None,
    arm_column: Annotated[
        str | None, typer.Option(help="The grid's column of arms. Its first is the control.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The grid's column of times.")] = None,
    site_column: Annotated[str, typer.Option(help="The column of sites' names, if any.")] = "site",
    size_column: Annotated[
        str | None, typer.Option(help="A column of W with the sites' numbers of people.")
    ] = None,
    categorical: Annotated[
        list[str] | None, typer.Option(help="A covariate whose numbers are codes for levels.")
    ] = None,
    bounds: Annotated[tuple[float, float] | None, typer.Option(help="Clip to LOW HIGH.")] = None,
    errors: Annotated[
        Path | None,
        typer.Option(help="Error curves: like F, with a row a curve. A blank in F is then a gap."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--report", help="Also write the report to this page.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit, evaluate and predict from tables of covariates and functions, with no server."""
    import pandas as pd

    from metahunt.answers import queries
    from metahunt.answers.doubts import doubts_about, without_repeats
    from metahunt.method.sites.checks import check_sites
    from metahunt.populations.strata import answer_each, answer_for_each
    from metahunt.protocol.analysis.covariates import check_covariates
    from metahunt.protocol.api import FitOptions, Prediction, Query, Summary
    from metahunt.support.validation import validate
    from metahunt.tables.inputs.offline import read_grid, read_sites
    from metahunt.tables.inputs.population import weigh_grid

    tables = read_sites(
        covariates, functions, site_column, size_column, categorical or [], asked.decimal, errors
    )
    features, points, strata = read_grid(
        grid, tables.functions.shape[1], asked.decimal, arm_column, time_column
    )
    if asked.population and not grid:
        raise InputError("--population needs --grid, to know where the grid's points lie.")

    def weighed(rows: Path, decimal: str | None) -> dict[str, Any]:
        return {"target_weights": weigh_grid(features, points, rows, decimal).tolist()}

    wanted = asked.query(strata, weighed)
    query = validate(Query, wanted, "What to estimate")
    options = validate(FitOptions, fitting.options(wanted, strata), "An option of the fit")
    targets = None
    if target.are_given(tables.specs):
        given = target.read(tables.specs, asked.decimal)
        targets = pd.DataFrame(check_covariates(row, tables.specs, "The target") for row in given)

    sites = check_sites(
        tables.covariates,
        tables.functions,
        points.weights,
        bounds,
        tables.sizes,
        tables.errors,
        strata.labels(points.points),
    )
    with waiting("Fitting"):
        model = queries.fit_named(sites, tables.names, options)
        doubts = doubts_about(_by_arm_and_time(sites, strata, points.points), tables.names, strata)
    model = replace(model, warnings=doubts + without_repeats(model.warnings, doubts))
    names = tables.names if target.contributions else []
    questions = asked.by_arm(strata)

    def predict(functional: Any, some: slice) -> list[Prediction]:
        assert targets is not None
        own = query.model_copy(update={"functional": functional})
        encoded = sites.encoding.encode(targets[some], "targets")
        calibration = queries.calibrated(model, own, points.points)
        found = queries.predictions(model, encoded, calibration, names)
        for prediction in found if as_json else ():  # as for a summary
            prediction.warnings += doubts
        return found

    def summarise(functional: Any) -> Summary:
        request = query.summary_request().model_copy(update={"functional": functional})
        found = queries.overall(model, request, points.points, tables.names)
        found.warnings += doubts
        if not as_json:  # the fit's own warnings are printed first
            found.warnings = [text for text in found.warnings if text not in model.warnings]
        return found

    predictions: list[Any] = []
    if targets is not None and questions:
        predictions = answer_for_each(questions, len(targets), predict)
    elif targets is not None:
        predictions = predict(query.functional, slice(None))
    fit = queries.summarise(
        model, tables.names, options, points.points, progress("Leaving each site out")
    )
    fit.doubts = doubts
    warn(fit.warnings)
    summary: Any = None
    try:
        summary = answer_each(questions, summarise) if questions else summarise(query.functional)
    except InputError as refusal:  # a prediction may still be had
        if refusal.code in ("mixed_strata", "no_ratio"):
            raise
        warn([f"There is no summary. {refusal}"])
    if out:
        from metahunt.report.figures.gallery import Figures
        from metahunt_cli.offline.report import write_report

        figures = Figures(model, points.points, tables.names, "Value", strata)
        if questions and asked.scale != "difference":
            query = query.model_copy(update={"functional": questions[-1]})
        inputs = {"Covariates": covariates, "Functions": functions, "Errors": errors, "Grid": grid}
        with waiting("Drawing the report"):
            write_report(
                out, inputs, figures, fit, options, query, targets, target.names(tables.specs)
            )
        say(f"The report is in {out}.")
    if as_json:
        show_json({"fit": fit, "summary": summary, "predictions": predictions})
        return
    show(describe_fit(fit, len(tables.names)))
    show_diagnostics(fit)
    if summary and (query.functional or not predictions):
        show("")
        if questions:
            show_summaries_by_arm(summary, strata, query.alpha)
        else:
            show_summary(summary, query.alpha, points.points)
    if predictions:
        show("")
        if questions:
            show_predictions_by_arm(predictions, strata)
        else:
            show_predictions(predictions, points.points)


def _by_arm_and_time(sites: "Sites", strata: "Strata", points: "Points") -> "Sites":
    """Number the strata as a published grid does, since a table's rows come in any order."""
    import numpy as np

    if not strata:
        return sites
    numbers = np.zeros(len(sites.norm), np.intp)
    for name, values in ((strata.arm, strata.arms), (strata.time, strata.times)):
        if name:
            numbers = numbers * len(values) + np.array(
                list(map(values.index, points[name])), np.intp
            )
    return replace(sites, strata=numbers)
