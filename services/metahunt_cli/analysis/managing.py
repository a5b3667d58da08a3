"""The `metahunt analysis` commands that look after an analysis once it is published."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt_cli.analysis.commands import app
from metahunt_cli.analysis.flags import FitId
from metahunt_cli.analysis.participation import wait_for_sites
from metahunt_cli.options import AsJson, Connection, Name, Reading, command
from metahunt_cli.terminal import show_result, table, waiting, warn

if TYPE_CHECKING:
    from metahunt.protocol.api import AnalysisStatus

__all__ = ["app"]


@command(app, "analysis list", name="list")
def list_analyses(connection: Reading, as_json: AsJson = False) -> None:
    """List the analyses to which you have access."""
    with connection.open() as client:
        analyses = client.analyses()
    rows = [(a.name, a.estimand, a.submissions, a.latest_fit or "none", _mode(a)) for a in analyses]
    header = ["analysis", "estimand", "submissions", "newest fit", "state"]
    show_result(as_json, analyses, table(header, rows))


@command(app, "analysis fits recovery")
def fits(name: Name, connection: Reading, as_json: AsJson = False) -> None:
    """List an analysis's fits, newest first, and say which are out of date."""
    with connection.open() as client:
        found = client.fits(name)
    rows = [
        (
            fit.id,
            fit.state,
            len(fit.sites),
            f"{fit.requested_at:%Y-%m-%d %H:%M} UTC",
            fit.requested_by,
            fit.error or " ".join(fit.out_of_date),
        )
        for fit in found
    ]
    show_result(as_json, found, table(["fit", "state", "sites", "requested", "by", ""], rows))


@command(app, "analysis cancel recovery")
def cancel(
    name: Name,
    connection: Connection,
    fit: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Cancel the analysis's fits that are queued or running."""
    with connection.open() as client:
        waiting = [own.id for own in client.fits(name) if own.state in ("queued", "running")]
        ended = [client.cancel(own) for own in waiting if fit in (None, own)]
    cancelled = [own.id for own in ended if own.state == "failed"]
    sentence = f"Cancelled {', '.join(cancelled)}." if cancelled else "No such fit is unfinished."
    show_result(as_json, {"cancelled": cancelled}, sentence)


@command(app, "analysis close recovery")
def close(
    name: Name,
    connection: Connection,
    wait_for: Annotated[int, typer.Option(help="First wait for this many sites to answer.")] = 0,
    timeout: Annotated[float, typer.Option(help="The most seconds to wait.")] = 3600,
    as_json: AsJson = False,
) -> None:
    """Take no more answers, so that a trustee can open any totals. Sites can still withdraw."""
    if wait_for:
        with connection.open() as client:
            wait_for_sites(client, name, wait_for, timeout)
    _configure(connection, name, as_json, closed=True)


@command(app, "analysis reopen recovery")
def reopen(name: Name, connection: Connection, as_json: AsJson = False) -> None:
    """Take releases again. This also undoes `publish --replaces`."""
    _configure(connection, name, as_json, closed=False)


@command(app, "analysis refit recovery --on")
def refit(
    name: Name,
    connection: Connection,
    on: Annotated[bool, typer.Option("--on/--off")] = True,
    as_json: AsJson = False,
) -> None:
    """Fit again whenever a release arrives or leaves, with the options of your newest fit."""
    _configure(connection, name, as_json, refit=on)


@command(app, "analysis access recovery --grant stats")
def access(
    name: Name,
    connection: Connection,
    grant: Annotated[list[str] | None, typer.Option(help="An analyst to let in.")] = None,
    remove: Annotated[list[str] | None, typer.Option(help="An analyst to shut out.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show which analysts may use an analysis. An admin can change that."""
    with connection.open() as client:
        for analyst in grant or []:
            client.grant_access(name, analyst)
        for analyst in remove or []:
            client.remove_access(name, analyst)
        admitted = client.access(name)
    sentence = f'"{name}" is open to: {", ".join(["every admin", *admitted.analysts])}.'
    show_result(as_json, admitted, sentence)


@command(app, "analysis export recovery --out recovery.zip")
def export(
    name: Name,
    connection: Reading,
    out: Annotated[Path, typer.Option(help="The zip file to write.")],
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Write a fit with all that it rests on, for `metahunt verify`. It holds the releases."""
    with connection.open() as client, waiting("Exporting"):
        fit = client.export(name, out, fit_id)
    warn(fit.out_of_date)
    sentence = f"Wrote fit {fit.id} to {out}. Check it with: metahunt verify {out}"
    show_result(
        as_json, {"file": str(out), "fit": fit.id, "record_digest": fit.record_digest}, sentence
    )


def _configure(connection: Connection, name: str, as_json: bool, **settings: bool) -> None:
    with connection.open() as client:
        status = client.configure(name, **settings)
    show_result(as_json, status, f'"{name}" is {_mode(status)}.')


def _mode(status: "AnalysisStatus") -> str:
    if status.replaced_by:
        return f'replaced by "{status.replaced_by}"'
    return ("closed" if status.closed else "open") + (", and refits by itself" * status.refit)
