"""metahunt coordinator ..."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from metahunt_cli.options import AsJson, command
from metahunt_cli.terminal import say, show_json, show_result, tidy_on_termination, waiting

app = typer.Typer(
    no_args_is_help=True,
    help="Run a coordinator. It uses SQLite, or PostgreSQL if METAHUNT_DATABASE_URL is set.",
)

DEFAULT_HOME = Path("metahunt-coordinator")
Home = Annotated[
    Path,
    typer.Option(
        envvar="METAHUNT_COORDINATOR_HOME", help="The folder for its key, and for SQLite's file."
    ),
]


@command(app, "coordinator serve --home hub --port 8000")
def serve(
    home: Home = DEFAULT_HOME,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    tls_cert: Annotated[
        Path | None, typer.Option(help="Serve HTTPS with this certificate chain (PEM).")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's key (PEM).")] = None,
    path_prefix: Annotated[
        str | None, typer.Option(help="The path that a proxy serves it under, such as /metahunt.")
    ] = None,
    public_url: Annotated[
        str | None, typer.Option(help="The address at which sites reach it, for their invites.")
    ] = None,
) -> None:
    """Serve the dashboard and the REST API. The first start writes admin.token into the home."""
    from metahunt_coordinator import logs, server
    from metahunt_coordinator.settings import read_settings

    settings = read_settings(
        tls_cert=tls_cert, tls_key=tls_key, path_prefix=path_prefix, public_url=public_url
    )
    logs.log_to_standard_error(settings)
    server.serve(home, host, port, settings)


@command(app, "coordinator worker --home hub")
def worker(
    home: Home = DEFAULT_HOME,
    alive_file: Annotated[
        Path | None,
        typer.Option(help="For health checks: touched every 10 s while the database answers."),
    ] = None,
) -> None:
    """Compute fits, one at a time. PostgreSQL needs at least one worker, and SQLite none."""
    from metahunt_coordinator import logs
    from metahunt_coordinator.fits.worker_runner import serve
    from metahunt_coordinator.settings import read_settings

    settings = read_settings()
    logs.log_to_standard_error(settings)
    serve(home, settings, alive_file)


@command(app, "coordinator migrate --home hub")
def migrate(home: Home = DEFAULT_HOME, as_json: AsJson = False) -> None:
    """Make the tables and the key, or bring the tables to this version's format."""
    from metahunt_coordinator.home import open_home
    from metahunt_coordinator.settings import read_settings

    with open_home(home, read_settings()) as coordinator:
        found, key = coordinator.db.format(), coordinator.fingerprint
    sentence = f"The tables in {coordinator.db.name} have format {found}. The key is {key}."
    show_result(as_json, {"format": found, "key_fingerprint": key}, sentence)


@command(app, "coordinator backup --home hub --out hub-monday.zip")
def backup(
    out: Annotated[Path, typer.Option(help="The new file. It holds the key, so guard it.")],
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
) -> None:
    """Copy the database and the key into one file. The coordinator may go on running."""
    from metahunt_coordinator.backups import back_up
    from metahunt_coordinator.settings import read_settings

    with tidy_on_termination(), waiting("Backing up"):
        contents = back_up(home, read_settings(), out)
    sentence = f"Wrote {out}, up to entry {contents.log_index} of the audit log. It holds the key."
    show_result(as_json, asdict(contents), sentence)


@command(app, "coordinator restore hub-monday.zip --home new-hub")
def restore(
    file: Annotated[Path, typer.Argument(help="A backup, from either kind of database.")],
    home: Home = DEFAULT_HOME,
    as_json: AsJson = False,
) -> None:
    """Restore a backup into a new home, and on PostgreSQL into an empty database."""
    from metahunt_coordinator import backups
    from metahunt_coordinator.settings import read_settings

    with tidy_on_termination(), waiting("Restoring"):
        contents = backups.restore(home, read_settings(), file)
    sentence = (
        f"Restored up to entry {contents.log_index} of the audit log. Sites must send again "
        "what they sent after the backup, and you must repeat any later revocation."
    )
    show_result(as_json, asdict(contents), sentence)


@command(app, "coordinator admin-token --home hub")
def admin_token(home: Home = DEFAULT_HOME, as_json: AsJson = False) -> None:
    """Write a new admin.token, valid for a year. The old one stops working."""
    from metahunt_coordinator.home import open_home, storage_explained
    from metahunt_coordinator.membership.tokens import write_admin_token
    from metahunt_coordinator.settings import read_settings

    with open_home(home, read_settings(), create=False) as hub, storage_explained(hub.db):
        file = write_admin_token(hub, replace=True)
    if as_json:
        show_json({"file": str(file)})
    else:
        say(f"The new admin token is in {file}.")
