"""metahunt trustee ..."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.support.notices import as_records
from metahunt.support.text import counted, quoted
from metahunt_cli.options import AsJson, Name, command
from metahunt_cli.site.options import Place, Yes
from metahunt_cli.site.review import confirm
from metahunt_cli.terminal import say, show, show_json, show_result, table

if TYPE_CHECKING:
    from metahunt_site.trustee import Plan

app = typer.Typer(no_args_is_help=True, help="Hold one of the two masks, and open totals.")


@command(app, "trustee offer --home office")
def offer(place: Place, as_json: AsJson = False) -> None:
    """Offer this enrolled site as a trustee, and print the fingerprint that sites must know."""
    from metahunt_site import trustee

    fingerprint = trustee.offer(place.folder())
    say("Tell the sites this fingerprint yourself, and not through the coordinator:")
    show_result(as_json, {"fingerprint": fingerprint}, fingerprint)
    say(f"Back up {place.folder()}, and again after each opening. Without it, nothing opens.")


@command(app, "trustee status --home office")
def status(place: Place, as_json: AsJson = False) -> None:
    """Show the fingerprint, and each analysis that names this trustee."""
    from metahunt_site import trustee

    found = trustee.status(place.folder())
    if as_json:
        show_json(found)
        return
    show(f"trustee      {found.site}\nfingerprint  {found.fingerprint}\n")
    rows = [(own.analysis, own.state, own.contributions, own.waiting_for) for own in found.analyses]
    heads = ["analysis", "state", "contributions", "waiting for"]
    show(table(heads, rows) if rows else "No analysis names this trustee yet.")


@command(app, "trustee open aspirin --home office --roster roster.csv")
def open(
    name: Name,
    place: Place,
    roster: Annotated[
        Path | None, typer.Option(help="A table of site and key. Other sites are left out.")
    ] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Let the rules leave out over 5% of the people.")
    ] = False,
    override: Annotated[
        str | None, typer.Option(metavar="REASON", help="Set aside the rules on earlier totals.")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Lock a closed analysis, and open its totals. It asks before each of the two steps."""
    from metahunt_site import trustee

    def ask(plan: "Plan") -> None:
        if isinstance(plan, trustee.Opened):
            say("\nThe analysis is locked." + " Nothing needs to stay closed." * (not plan.closed))
            for notice in plan.closed:
                say(textwrap.fill(notice, 100))
            question, undone = "Open the totals?", "Nothing was opened."
        else:
            _tell_plan(plan, has_roster=bool(roster))
            question, undone = "Lock the analysis to these sites, for good?", "Nothing was locked."
        if not yes:
            confirm(question, undone)

    found = trustee.open_totals(
        place.folder(), name, roster=roster, accept_loss=accept_loss, override=override, confirm=ask
    )
    sentence = (
        f'The totals of "{name}" are open. The analyst can now run: metahunt analysis fit {name}'
    )
    show_result(as_json, vars(found) | {"notices": as_records(found.closed)}, sentence)


def _tell_plan(plan: "Plan", *, has_roster: bool) -> None:
    people = counted(plan.people, "person", "people")
    say(f"The totals would rest on {counted(len(plan.sites), 'site')} with {people}.")
    for why in dict.fromkeys(plan.left_out.values()):
        sites = [site for site, own in plan.left_out.items() if own == why]
        say(textwrap.fill(f"{counted(len(sites), 'site')} left out: {quoted(sites)}. {why}", 100))
    for finding in plan.set_aside:
        say(textwrap.fill(f"Your override sets this aside: {finding}", 100))
    if not has_roster:
        say("Without --roster, you take the coordinator's word that these sites are real.")
