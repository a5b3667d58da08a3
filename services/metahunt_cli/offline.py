"""metahunt offline"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt import __version__
from metahunt.errors import InputError
from metahunt_cli.analysis.flags import FitFlags, QueryFlags, TargetFlags
from metahunt_cli.options import AsJson
from metahunt_cli.terminal import progress, say, show, show_json, waiting, warn

if TYPE_CHECKING:
    from metahunt.answers.fit import Fit
    from metahunt.answers.results import Results, Targets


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
    from metahunt.answers.fit import Origin
    from metahunt.answers.from_tables import digests_of, fit_tables
    from metahunt.protocol.analysis.covariates import check_covariates
    from metahunt.protocol.api import FitOptions
    from metahunt.support.validation import validate
    from metahunt.tables.inputs.offline import read_grid, read_sites
    from metahunt.tables.inputs.population import weigh_grid
    from metahunt_cli.analysis import printing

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

    query = asked.query(strata, weighed)
    options = validate(FitOptions, fitting.options(query, strata), "An option of the fit")
    given = target.read(tables.specs, asked.decimal) if target.are_given(tables.specs) else []
    targets = [check_covariates(row, tables.specs, "The target") for row in given]
    files = {"Covariates": covariates, "Functions": functions, "Errors": errors, "Grid": grid}
    origin = Origin(f"The sites in {functions.name}", __version__, digests_of(files) if out else {})
    say("Fitting...")
    fit = fit_tables(
        tables, points, strata, bounds, options, origin, progress("Leaving each site out")
    )
    results = asked.results(fit, query, contributions=target.contributions)
    names = target.names(tables.specs)
    predictions = printing.predicted(results, targets) if targets else []
    warn(fit.found.warnings)
    summary = None
    try:
        summary = printing.summarised(results)
    except InputError as refusal:  # a prediction may still be had
        if refusal.code in ("mixed_strata", "no_ratio"):
            raise
        warn([f"There is no summary. {refusal}"])
    if out:
        with waiting("Drawing the report"):
            _write_report(out, results, targets, names)
        say(f"The report is in {out}.")
    if as_json:
        predictions = getattr(predictions, "predictions", predictions)
        show_json({"fit": fit.found, "summary": summary, "predictions": predictions})
        return
    printing.show_fit(fit.subject, fit.found, len(fit.names), options.evaluate)
    if summary and (query.functional or not targets):
        show("")
        printing.show_summary(results, said=fit.found.warnings)
    if targets:
        show("")
        printing.show_predictions(results, targets, names, said=fit.found.warnings)


def _write_report(
    out: Path, results: "Results[Fit]", targets: "Targets", names: list[str] | None
) -> None:
    from metahunt.answers.omissions import attempt
    from metahunt.report.page import render_report, write_report

    results = results.for_a_page()
    work = partial(results.new_sites, targets, names)
    predicted = attempt("the predictions", work, is_asked=True) if targets else []
    write_report(lambda: render_report(results, predicted), out)
