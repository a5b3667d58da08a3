"""metahunt site ..."""

import signal
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import InputError
from metahunt.files import read_bytes, read_text, write_atomically
from metahunt_cli.options import AsJson, Covariates, Decimal, Name, parse_pairs
from metahunt_cli.terminal import cell, log_to_terminal, say, show, show_json

if TYPE_CHECKING:
    from metahunt_site.agent import Prepared

app = typer.Typer(no_args_is_help=True, help="Take part as a site. Rows never leave.")

_HOME = typer.Option(envvar="METAHUNT_SITE_HOME", help="The folder for the site's key and records.")
_URL = typer.Option(envvar="METAHUNT_URL", help="The coordinator.")
_ALLOW_HTTP = typer.Option("--allow-http", help="Accept plain HTTP beyond this machine.")
Home = Annotated[Path, _HOME]
Learner = Annotated[str, typer.Option(help="auto, linear, spline, forest or boosting.")]
Data = Annotated[Path, typer.Option(help="The site's rows, as CSV.")]


@app.command()
def enrol(
    invite: Annotated[str, typer.Argument(help="The one-time code from the coordinator's admin.")],
    home: Home,
    url: Annotated[str, _URL],
    allow_http: Annotated[bool, _ALLOW_HTTP] = False,
    as_json: AsJson = False,
) -> None:
    """Make the site's key, and join a coordinator."""
    from metahunt_site import agent

    site = agent.enrol(home, invite, url, allow_http=allow_http)
    if as_json:
        show_json({"site": site})
    else:
        show(f'Enrolled as "{site}".')


@app.command()
def prepare(
    name: Name,
    home: Home,
    data: Data,
    out: Annotated[Path, typer.Option(help="Where to write the signed release.")],
    covariates: Covariates = None,
    decimal: Decimal = None,
    learner: Learner = "auto",
    as_json: AsJson = False,
) -> None:
    """Learn from the rows, and write the signed release without sending it."""
    from metahunt_site import agent

    if out.is_file() and (head := read_bytes(out, 12)) and head != b'{"payload":"':
        raise InputError(
            f"{out} exists and is not a release, so it was kept. Choose another --out."
        )
    prepared = agent.prepare(
        home, name, data, parse_pairs(covariates), decimal=decimal, learner=learner
    )
    write_atomically(out, prepared.envelope, private=False)
    _review(prepared)
    if as_json:
        show_json(prepared.release)
    else:
        show(f"Wrote {out}. Send it with `metahunt site send`.")


@app.command()
def send(
    file: Annotated[Path, typer.Argument(help="A release that `prepare` wrote.")],
    home: Home,
    as_json: AsJson = False,
) -> None:
    """Send a prepared release. Sending it twice does no harm."""
    _send(home, read_text(file).encode(), as_json)


@app.command()
def submit(
    name: Name,
    home: Home,
    data: Data,
    covariates: Covariates = None,
    decimal: Decimal = None,
    learner: Learner = "auto",
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Send without asking.")] = False,
    as_json: AsJson = False,
) -> None:
    """Prepare a release, show what would leave, ask, and send it."""
    from metahunt_site import agent

    prepared = agent.prepare(
        home, name, data, parse_pairs(covariates), decimal=decimal, learner=learner
    )
    _review(prepared)
    if not (yes or _confirmed()):
        say("Nothing was sent. To send it, answer y, or pass --yes.")
        raise typer.Exit(1)
    _send(home, prepared.envelope, as_json)


@app.command()
def run(
    config: Annotated[Path, typer.Option(help="The site's TOML file. Flags win over it.")],
    home: Annotated[Path | None, _HOME] = None,
    url: Annotated[str | None, _URL] = None,
    invite: Annotated[
        str | None, typer.Option(envvar="METAHUNT_INVITE", help="Needed at the first start.")
    ] = None,
    invite_file: Annotated[Path | None, typer.Option(help="A file that holds the invite.")] = None,
    allow_http: Annotated[bool, _ALLOW_HTTP] = False,
    until_done: Annotated[
        bool, typer.Option("--until-done", help="Exit once all is answered, or at a refusal.")
    ] = False,
) -> None:
    """Enrol, then answer the analyses that the configuration allows as they are published."""
    stop = Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())

    from metahunt_site import unattended
    from metahunt_site.config import read_config

    log_to_terminal()
    settings = read_config(
        config,
        home=home,
        url=url,
        invite=invite,
        invite_file=invite_file,
        allow_http=allow_http or None,
    )
    unattended.run(settings, stop, until_done=until_done)


def _review(prepared: "Prepared") -> None:
    release, manifest = prepared.release, prepared.manifest
    subject = f'the mean of "{manifest.outcome.column}"'
    if manifest.treatment:
        subject = f'the effect of "{manifest.treatment.column}" on "{manifest.outcome.column}"'
    covariates = ", ".join(f"{name} = {cell(value)}" for name, value in release.covariates.items())
    for note in prepared.notes:
        say(note)
    say(
        f'Release {release.sequence} of "{release.site}" for "{release.analysis}" holds only:\n'
        f"  values      {subject} at {len(release.values):,} grid points, from "
        f"{cell(min(release.values))} to {cell(max(release.values))}\n"
        f"  covariates  {covariates or 'none'}"
    )


def _confirmed() -> bool:
    try:
        return typer.confirm("Send it?", err=True)
    except typer.Abort:  # no terminal to answer from
        say("")
        return False


def _send(home: Path, envelope: bytes, as_json: bool) -> None:
    from metahunt_site import agent

    receipt = agent.send(home, envelope)
    if as_json:
        show_json(receipt)
    else:
        show(f'The coordinator accepted release {receipt.sequence} for "{receipt.analysis}".')
