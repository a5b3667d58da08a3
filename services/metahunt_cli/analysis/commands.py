"""metahunt analysis ..."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.tables.writing import as_csv
from metahunt_cli.analysis import participation, publishing, report_and_model
from metahunt_cli.analysis.flags import (
    FitFlags,
    FitId,
    QueryFlags,
    SummaryFlags,
    TargetFlags,
    TotalFlags,
)
from metahunt_cli.analysis.participation import wait_for_sites
from metahunt_cli.options import AsJson, Connection, Name, Reading, command
from metahunt_cli.terminal import progress, show_json, waiting, warn

if TYPE_CHECKING:
    from metahunt.protocol.api import FitStatus

app = typer.Typer(no_args_is_help=True, help="Publish a question, fit it, and predict.")
command(app, "analysis init stroke.toml --kind survival")(publishing.init)
command(app, "analysis check analysis.toml --out dictionary.html")(publishing.check)
command(app, "analysis publish analysis.toml")(publishing.publish)
command(app, "analysis status recovery --state declined")(participation.status)


@command(app, "analysis grid recovery > grid.csv")
def grid(name: Name, connection: Reading, as_json: AsJson = False) -> None:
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
    from metahunt.answers.subject import Subject
    from metahunt_cli.analysis.printing import show_fit

    with connection.open() as client:
        subject = Subject.of(client.manifest(name))
        query = asked.query(subject.strata, partial(client.people, name, of_a_new_fit=True))
        options = {"grid_weights": query.target_weights, "population": query.population}
        query = query.model_copy(update={"target_weights": None, "population": None})
        options |= fitting.options(query, subject.strata)
        wait_for_sites(client, name, wait_for, timeout)
        started = client.start_fit(name, keep_extreme=keep_extreme, **options)
        done = _follow(client.watch(started.id, timeout))
    warn(subject.labelled(done.warnings))
    if as_json:
        show_json(done)
    else:
        show_fit(subject, done, len(done.sites), query, f"Fit {done.id} finished: ")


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
    connection: Reading,
    asked: SummaryFlags,
    sites: Annotated[bool, typer.Option("--sites", help="Also list each site's estimate.")] = False,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Also pool again without each site in turn.")
    ] = False,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Show the overall estimate of the sites that took part, and how much they differ.

    Unless --subgroup names an arm and a time, this shows each, and each arm against the control.
    """
    from metahunt_cli.analysis.printing import show_summary, summarised

    with connection.open() as client:
        results = asked.at_the_coordinator(client, name, fit_id)
        if as_json:
            show_json(summarised(results, leave_one_out))
        else:
            show_summary(results, each_site=sites, leave_one_out=leave_one_out)


@command(app, "analysis total aspirin --subgroup sex=female --scale ratio")
def total(
    name: Name,
    connection: Reading,
    asked: TotalFlags,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Show the answer for all people together, from the totals that the trustee opened.

    Unless --subgroup names an arm and a time, this shows each, and each arm against the control.
    """
    from metahunt_cli.analysis.printing import show_total, summarised

    with connection.open() as client:
        results = replace(asked.at_the_coordinator(client, name, fit_id), of_totals=True)
        if as_json:
            show_json(summarised(results))
        else:
            show_total(results)


@command(
    app,
    "analysis predict recovery --covariate setting=rural "
    "--covariate beds=120 --covariate mean_age=61 --population people.csv",
)
def predict(
    name: Name,
    connection: Reading,
    target: TargetFlags,
    asked: QueryFlags,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Predict the mean outcome or effect at new sites, with intervals.

    Unless --subgroup names an arm and a time, this shows each, and each arm against the control.
    """
    from metahunt_cli.analysis.printing import predicted, show_predictions

    with connection.open() as client:
        results = asked.at_the_coordinator(client, name, fit_id, contributions=target.contributions)
        specs = results.fit.covariates
        targets = target.read(specs, asked.decimal)
        if as_json:
            show_json(predicted(results, targets))
        else:
            show_predictions(results, targets, target.names(specs))


command(app, "analysis report recovery --targets targets.csv --out report.html")(
    report_and_model.report
)
command(app, "analysis tables aspirin --scale ratio --out tables.xlsx")(report_and_model.tables)
command(app, "analysis model recovery --covariate beds=120 --out model.json")(
    report_and_model.model
)
