"""metahunt coordinator ..."""

from pathlib import Path
from typing import Annotated

import typer

from metahunt.errors import InputError
from metahunt_cli.terminal import log_to_terminal, say

app = typer.Typer(no_args_is_help=True, help="Run a coordinator.")

DEFAULT_HOME = Path("metahunt-coordinator")
Home = Annotated[
    Path,
    typer.Option(envvar="METAHUNT_COORDINATOR_HOME", help="The folder for its key and database."),
]


@app.command()
def serve(
    home: Home = DEFAULT_HOME,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
) -> None:
    """Serve the REST API. The first start writes admin.token into the home."""
    from metahunt_coordinator import server

    log_to_terminal()
    server.serve(home, host, port)


@app.command()
def admin_token(home: Home = DEFAULT_HOME) -> None:
    """Write a new admin.token. The old one stops working."""
    from metahunt_coordinator.home import DATABASE_FILE, open_home
    from metahunt_coordinator.tokens import write_admin_token

    if not (home / DATABASE_FILE).exists():
        raise InputError(f"{home} is not a coordinator's home. Check --home.")
    with open_home(home) as coordinator:
        say(f"The new admin token is in {write_admin_token(coordinator, replace=True)}.")
