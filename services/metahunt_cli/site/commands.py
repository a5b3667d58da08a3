"""metahunt site ...: the list of commands, the unattended agent, and the home's records."""

import time
import webbrowser
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from threading import Event, Thread
from typing import Annotated

import typer

from metahunt.errors import MetaHuntError
from metahunt.support.notices import as_records
from metahunt.support.text import counted
from metahunt_cli.options import AsJson, command
from metahunt_cli.site import membership, releases
from metahunt_cli.site.options import URL, AllowHttp, CaFile, Place
from metahunt_cli.terminal import (
    log_to_terminal,
    say,
    show,
    show_json,
    show_result,
    table,
    tidy_on_termination,
)

app = typer.Typer(no_args_is_help=True, help="Take part as a site. Rows never leave.")


@tidy_on_termination()
def run(
    place: Place,
    url: Annotated[str | None, URL] = None,
    invite: Annotated[
        str | None, typer.Option(envvar="METAHUNT_INVITE", help="Needed at the first start.")
    ] = None,
    invite_file: Annotated[Path | None, typer.Option(help="A file that holds the invite.")] = None,
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    trustees_file: Annotated[
        Path | None,
        typer.Option(help="A file of fingerprints, which join the policy's `trustees`."),
    ] = None,
    until_done: Annotated[
        bool, typer.Option("--until-done", help="Exit once all is sent or held, or at a refusal.")
    ] = False,
) -> None:
    """Run unattended. Enrol, then answer each allowed analysis as it is published."""
    # Every write is atomic, so the agent may stop anywhere, even in the middle of a long fit.
    try:
        from metahunt_site import unattended

        log_to_terminal()
        joining = {"url": url, "invite": invite, "invite_file": invite_file, "ca_file": ca_file}
        settings = place.settings(
            allow_http=allow_http or None, trustees_file=trustees_file, **joining
        )
        unattended.run(settings, Event(), until_done=until_done)
    except KeyboardInterrupt:
        if until_done:
            message = "Stopped before all was answered. Run it again to go on."
            raise MetaHuntError(message, code="stopped") from None
        say("Stopped.")


@tidy_on_termination()
def page(
    place: Place,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, a free one.")] = 0,
    no_open: Annotated[bool, typer.Option("--no-open", help="Only print the address.")] = False,
) -> None:
    """Open a page in your browser, on which you join, answer analyses and see your results."""
    from metahunt_site_page.server import running

    home = place.folder() if place.home or place.config else Path("metahunt-home")
    try:
        with running(home, port, place.config) as address:
            say("Your site's page is at this address. Keep it to yourself. Ctrl-C ends the page.")
            print(address.url, flush=True)
            if not no_open:
                Thread(target=webbrowser.open, args=(address.once,), daemon=True).start()
            while True:
                time.sleep(3600)
    except KeyboardInterrupt:
        say("Stopped.")


def status(place: Place, as_json: AsJson = False) -> None:
    """Show the keys, the privacy budget and each analysis."""
    from metahunt_site import status as held

    found, budget = held.status(place.folder()), place.settings().policy.epsilon_budget
    if as_json:
        show_json(asdict(found) | {"epsilon_budget": budget})
        return
    rotating = " (being replaced: finish `site rotate-key`)" if found.is_rotating else ""
    show(
        f"site               {found.site}\n"
        f"its key            {found.key}{rotating}\n"
        f"coordinator        {found.url or 'over an air gap'}\n"
        f"coordinator's key  {found.coordinator}\n"
        f"epsilon spent      {found.epsilon_spent:g} of {budget:g}\n"
    )
    show(table(["analysis", "state"], found.analyses.items()))
    for words in found.replaced.values():
        show(f"\n{words}")


def ledger(place: Place, as_json: AsJson = False) -> None:
    """List every prepared release and contribution, and any override's reason."""
    from metahunt_site.disclosure.contributions import Contributions
    from metahunt_site.disclosure.ledger import Ledger
    from metahunt_site.home import Home

    (home := Home(place.folder())).membership()
    entries = Ledger(home).entries()
    rows = [
        [f"{e.at:%Y-%m-%d %H:%M}", e.analysis, e.sequence, e.spent, e.model, e.override or ""]
        for e in entries
    ]
    summed = Contributions(Ledger(home)).entries()
    rows += [
        [
            f"{e.at:%Y-%m-%d %H:%M}",
            e.analysis,
            f"contribution {e.sequence}",
            "",
            "masked sums",
            e.override or "",
        ]
        for e in summed
    ]
    text = table(["prepared (UTC)", "analysis", "release", "epsilon", "from", "override"], rows)
    records = [
        e.model_dump(mode="json", exclude={"noised"}) | {"notices": as_records(e.noted)}
        for e in entries
    ]
    records += [e.model_dump(mode="json") | {"kind": "contribution"} for e in summed]
    show_result(as_json, records, text)


def receipts(
    out: Annotated[Path, typer.Option(help="A folder, in which the site gets one of its own.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Write the site's receipts and key fingerprints for an auditor. They hold no secret."""
    from metahunt_site import status as held

    files = held.export_receipts(place.folder(), out)
    show_result(
        as_json,
        {"receipts": list(map(str, files))},
        f"Wrote {counted(len(files), 'receipt')}, roster.csv and coordinator.txt under {out}.",
    )


_ROWS = "recovery --home site-home --data patients.csv --covariate beds=120"
_EXAMPLES: dict[Callable[..., None], str] = {
    page: "--home site-home",
    membership.enrol: "INVITE --home site-home --url https://hub.example.org",
    membership.fetch: "recovery --home site-home",
    releases.check: f"{_ROWS} --plot release.png",
    releases.submit: _ROWS,
    releases.prepare: f"{_ROWS} --out release.json",
    releases.send: "release.json --home site-home",
    releases.grid: "recovery --home site-home --out grid.csv",
    run: "--config site.toml",
    releases.approve: "recovery --config site.toml",
    membership.carry: "request.json --url https://hub.example.org --out reply.json",
    membership.receive: "reply.json --home site-home",
    status: "--home site-home",
    ledger: "--home site-home",
    receipts: "--home site-home --out for-auditor",
    releases.decline: "recovery --home site-home --reason too-few-people",
    releases.withdraw: "recovery --home site-home",
    membership.rotate_key: "--home site-home",
    membership.move: "--home site-home --url https://new.example.org",
}
for _command, _example in _EXAMPLES.items():
    command(app, f"site {_command.__name__.replace('_', '-')} {_example}")(_command)
