"""The `metahunt analysis` commands that look after an analysis once it is published."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt_cli.analysis import app
from metahunt_cli.groups import with_groups
from metahunt_cli.options import AsJson, Connection, Name
from metahunt_cli.terminal import show, show_json, show_table, waiting, warn

if TYPE_CHECKING:
    from metahunt.protocol.api import AnalysisStatus

__all__ = ["app"]


@app.command("list", epilog="Example: metahunt analysis list")
@with_groups
def list_analyses(connection: Connection, as_json: AsJson = False) -> None:
    """List the analyses to which you have access."""
    with connection.open() as client:
        analyses = client.analyses()
    if as_json:
        show_json(analyses)
        return
    rows = [(a.name, a.estimand, a.submissions, a.latest_fit or "none", _mode(a)) for a in analyses]
    show_table(["analysis", "estimand", "submissions", "newest fit", "state"], rows)


@app.command(epilog="Example: metahunt analysis fits recovery")
@with_groups
def fits(name: Name, connection: Connection, as_json: AsJson = False) -> None:
    """List an analysis's fits, newest first, and say which are out of date."""
    with connection.open() as client:
        found = client.fits(name)
    if as_json:
        show_json(found)
        return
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
    show_table(["fit", "state", "sites", "requested", "by", ""], rows)


@app.command(epilog="Example: metahunt analysis close recovery")
@with_groups
def close(name: Name, connection: Connection, as_json: AsJson = False) -> None:
    """Take no more releases. Sites can still withdraw, and you can still fit and predict."""
    _configure(connection, name, as_json, closed=True)


@app.command(epilog="Example: metahunt analysis reopen recovery")
@with_groups
def reopen(name: Name, connection: Connection, as_json: AsJson = False) -> None:
    """Take releases again."""
    _configure(connection, name, as_json, closed=False)


@app.command(epilog="Example: metahunt analysis refit recovery --on")
@with_groups
def refit(
    name: Name,
    connection: Connection,
    on: Annotated[bool, typer.Option("--on/--off")] = True,
    as_json: AsJson = False,
) -> None:
    """Fit again whenever a release arrives or leaves, with the options of your newest fit."""
    _configure(connection, name, as_json, refit=on)


@app.command(epilog="Example: metahunt analysis access recovery --grant stats")
@with_groups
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
    if as_json:
        show_json(admitted)
    else:
        show(f'"{name}" is open to: {", ".join(["every admin", *admitted.analysts])}.')


@app.command(epilog="Example: metahunt analysis export recovery --out recovery.zip")
@with_groups
def export(
    name: Name,
    connection: Connection,
    out: Annotated[Path, typer.Option(help="The zip file to write.")],
    fit_id: Annotated[str | None, typer.Option("--fit", help="By default, the newest.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a fit with all that it rests on, for `metahunt verify`. It holds the releases."""
    with connection.open() as client, waiting("Exporting"):
        fit = client.export(name, out, fit_id)
    warn(fit.out_of_date)
    if as_json:
        show_json({"file": str(out), "fit": fit.id, "record_digest": fit.record_digest})
    else:
        show(f"Wrote fit {fit.id} to {out}. Check it with: metahunt verify {out}")


def _configure(connection: Connection, name: str, as_json: bool, **settings: bool) -> None:
    with connection.open() as client:
        status = client.configure(name, **settings)
    if as_json:
        show_json(status)
    else:
        show(f'"{name}" is {_mode(status)}.')


def _mode(status: "AnalysisStatus") -> str:
    return ("closed" if status.closed else "open") + (", and refits by itself" * status.refit)
