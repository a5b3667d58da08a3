"""The entry point, which gathers the commands and turns refusals into messages."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from metahunt import __version__
from metahunt.errors import MetaHuntError, MetaHuntWarning
from metahunt.support.files import unreadable
from metahunt_cli import admin, coordinator, model, trustee
from metahunt_cli.analysis import managing
from metahunt_cli.offline import offline
from metahunt_cli.options import AsJson, command
from metahunt_cli.rehearsal.command import rehearse
from metahunt_cli.remedies import with_remedy
from metahunt_cli.site import commands as site
from metahunt_cli.terminal import say, show, warn
from metahunt_cli.verify import verify

# Pretty tracebacks can print local variables, and at a site those hold rows.
# Plain help starts in half the time of Rich's.
app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.add_typer(coordinator.app, name="coordinator")
app.add_typer(admin.app, name="admin")
app.add_typer(managing.app, name="analysis")  # that of `analysis.commands`, with more commands
app.add_typer(site.app, name="site")
app.add_typer(trustee.app, name="trustee")
app.add_typer(model.app, name="model")
command(app, "rehearse analysis.toml pooled.csv --site-column hospital --out out")(rehearse)
command(app, "offline W.csv F.csv --targets new.csv --out report.html")(offline)
command(app, "verify recovery.zip --roster roster.csv")(verify)


def _show_version(wanted: bool) -> None:
    if wanted:
        show(__version__)
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Predict an outcome or a treatment effect at a new site, without pooling any rows."""


@command(app, "demo --serve")
def demo(
    sites: Annotated[
        int, typer.Option(min=5, max=1000, help="Hospitals that are large enough to release.")
    ] = 30,
    out: Annotated[Path, typer.Option(help="Where report.html goes.")] = Path("out"),
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep the dashboard and a site's page running.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a federation of simulated hospitals on this machine, and predict for new ones."""
    from metahunt_cli.rehearsal.demo import show_demo

    show_demo(sites, out, serve=serve, as_json=as_json)


def main() -> None:
    try:
        with warnings.catch_warnings(action="always", category=MetaHuntWarning):
            warnings.showwarning = lambda message, *_, **__: warn([message])
            try:
                app(prog_name="metahunt")
            except PermissionError as error:  # even asking whether a file exists can be refused
                if error.filename is None:
                    raise
                raise unreadable(error.filename, error) from None
    except MetaHuntError as error:
        say(f"Error: {with_remedy(error)} [{error.code}]")
        sys.exit(1)
