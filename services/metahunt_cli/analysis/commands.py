"""metahunt analysis ..."""

import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt.errors import ConflictError
from metahunt.tables.writing import as_csv
from metahunt_cli.analysis import participation, publishing, report_and_model
from metahunt_cli.analysis.flags import (
    FitFlags,
    FitId,
    QueryFlags,
    SummaryFlags,
    TargetFlags,
    strata_of,
)
from metahunt_cli.analysis.printing import (
    describe_fit,
    show_diagnostics,
    show_predictions,
    show_predictions_by_arm,
    show_summaries_by_arm,
    show_summary,
)
from metahunt_cli.options import AsJson, Connection, Name, command
from metahunt_cli.terminal import progress, say, show, show_json, waiting, warn

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.protocol.api import FitStatus, Predictions, Summary

app = typer.Typer(no_args_is_help=True, help="Publish a question, fit it, and predict.")
command(app, "analysis init stroke.toml --kind survival")(publishing.init)
command(app, "analysis check analysis.toml --out dictionary.html")(publishing.check)
command(app, "analysis publish analysis.toml")(publishing.publish)
command(app, "analysis status recovery --state declined")(participation.status)


@command(app, "analysis grid recovery > grid.csv")
def grid(name: Name, connection: Connection, as_json: AsJson = False) -> None:
    """Print the grid as CSV, in the order that values and weights follow."""
    with connection.open() as client:
        points = client.manifest(name).grid.points
    if as_json:
        show_json(points)
    else:
        print(as_csv([list(points), *zip(*points.values(), strict=True)]), end="")


@command(app, "analysis fit recovery --evaluate")
def fit(
    name: Name,
    connection: Connection,
    fitting: FitFlags,
    asked: QueryFlags,
    keep_extreme: Annotated[
        bool, typer.Option("--keep-extreme", help="Fit even if one site's numbers dwarf the rest.")
    ] = False,
    wait_for: Annotated[int, typer.Option(help="First wait for this many submissions.")] = 0,
    timeout: Annotated[float, typer.Option(help="The most seconds for each wait.")] = 3600,
    as_json: AsJson = False,
) -> None:
    """Fit the current submissions, and wait for the result.

    --population or --weights makes the fit most accurate where that target's people are.

    The flags from --alpha to --bandwidth say what --evaluate scores.
    """
    with connection.open() as client:
        manifest = client.manifest(name)
        describe = partial(client.people, name, of_a_new_fit=True)
        query = asked.query(strata := strata_of(manifest), describe)
        options = {
            "grid_weights": query.pop("target_weights"),
            "population": query.pop("population", None),
        }
        options |= fitting.options(query, strata)
        _wait_for_submissions(client, name, wait_for, timeout)
        started = client.start_fit(name, keep_extreme=keep_extreme, **options)
        done = _follow(client.watch(started.id, timeout))
    warn(done.warnings)
    if as_json:
        show_json(done)
    else:
        show(f"Fit {done.id} finished: {describe_fit(done, len(done.sites))}")
        show_diagnostics(done)


def _follow(statuses: Iterator["FitStatus"]) -> "FitStatus":
    """Show a spinner, then a bar if there is an evaluation, and return the finished fit."""
    with waiting("Fitting"):
        status = next(own for own in statuses if own.progress or own.state == "finished")
    if status.progress:
        for site in progress("Leaving each site out")(range(status.progress.total)):
            while status.state != "finished" and not (
                status.progress and status.progress.done > site
            ):
                status = next(statuses)
    return [status, *statuses][-1]


@command(app, "analysis summary recovery --subgroup sex=female --sites")
def summary(
    name: Name,
    connection: Connection,
    asked: SummaryFlags,
    sites: Annotated[bool, typer.Option("--sites", help="Also list each site's estimate.")] = False,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Show the overall estimate of the sites that took part, and how much they differ.

    With arms or times and no --subgroup, this shows each one, and each arm against the control.
    """
    from metahunt.populations.strata import answer_each

    with connection.open() as client:
        manifest = client.manifest(name)
        query = asked.query(strata := strata_of(manifest), partial(client.people, name, fit=fit_id))

        def ask(functional: Any) -> "Summary":
            return client.summary(name, fit=fit_id, **query | {"functional": functional})

        found: Any = (
            answer_each(questions, ask)
            if (questions := asked.by_arm(strata))
            else ask(query["functional"])
        )
    if as_json:
        show_json(found)
    elif questions:
        show_summaries_by_arm(found, strata, asked.alpha)
        if sites:
            say("--sites lists the sites for one question. Name it with --subgroup and --versus.")
    else:
        show_summary(found, asked.alpha, manifest.grid.points, each_site=sites)


@command(
    app,
    "analysis predict recovery --covariate setting=rural "
    "--covariate beds=120 --covariate mean_age=61 --population people.csv",
)
def predict(
    name: Name,
    connection: Connection,
    target: TargetFlags,
    asked: QueryFlags,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Predict the mean outcome or effect at new sites, with intervals.

    With arms or times and no --subgroup, this shows each one, and each arm against the control.
    """
    from metahunt.populations.strata import answer_for_each

    with connection.open() as client:
        manifest = client.manifest(name)
        targets = target.read(manifest.target_covariates, asked.decimal)
        query = asked.query(strata := strata_of(manifest), partial(client.people, name, fit=fit_id))
        query |= {"fit": fit_id, "contributions": target.contributions}

        def ask(functional: Any, some: slice) -> "Predictions":
            return client.predict(name, targets[some], **query | {"functional": functional})

        if questions := asked.by_arm(strata):
            result: Any = answer_for_each(questions, len(targets), lambda *a: ask(*a).predictions)
        else:
            result = ask(query["functional"], slice(None))
    if as_json:
        show_json(result)
    elif questions:
        show_predictions_by_arm(result, strata)
    else:
        show_predictions(result.predictions, manifest.grid.points)


command(app, "analysis report recovery --targets targets.csv --out report.html")(
    report_and_model.report
)
command(app, "analysis model recovery --covariate beds=120 --out model.json")(
    report_and_model.model
)


def _wait_for_submissions(client: "Client", name: str, wanted: int, timeout: float) -> None:
    deadline, last = time.monotonic() + timeout, None
    while (count := client.status(name).submissions) < wanted:
        if time.monotonic() > deadline:
            raise ConflictError(
                f"{count} of {wanted} sites had submitted after {timeout:g} seconds. See who with "
                f"`metahunt analysis status {name}`, or wait longer with --timeout.",
                code="too_few_sites",
            )
        if count != last:
            say(f"Waiting: {count} of {wanted} sites have submitted.")
        last = count
        time.sleep(1)
