"""The command that shows where each site stands in an analysis."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import ConflictError, InputError, NotFoundError
from metahunt.support.text import counted, quoted
from metahunt_cli.options import AsJson, Name, Reading
from metahunt_cli.terminal import say, show, show_json, table

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.protocol.api import AnalysisStatus, Participant, SubmissionStatus

_MOST_LISTED = 40


def status(
    name: Name,
    connection: Reading,
    states: Annotated[
        list[str] | None,
        typer.Option("--state", help="List the sites in this state, such as declined. Repeat it."),
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="List every site, however many.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show which sites are invited, enrolled, have declined or submitted, and the newest fit."""
    from metahunt.protocol.api import SITE_STATES
    from metahunt.report.participation import by_state, detail

    if unknown := set(states or ()) - SITE_STATES.keys():
        raise InputError(
            f"{quoted(sorted(unknown))} is no state. Give one of {quoted(SITE_STATES)}."
        )
    with connection.open() as client:
        analysis, submissions = client.status(name), client.submissions(name)
        sites, is_whole = _participants(client, name, submissions)
    chosen = [site for site in sites if not states or site.state in states]
    if as_json:
        show_json(analysis.model_dump(mode="json") | {"sites": submissions, "participants": chosen})
        return
    show(_heading(analysis))
    if not is_whole:
        show("This coordinator is of an older version, which tells only who has submitted.")
    elif not sites:
        show("No site has been invited yet. See `metahunt admin invite --help`.")
    if not sites:
        return
    show(f"\n{_counts(sites)}\n")
    if not (states or everyone or len(sites) <= _MOST_LISTED):
        show(f"To list some of the {len(sites):,} sites, add --state STATE. For all, add --all.")
        return
    rows = [
        (site.site, site.state, f"{site.since:%Y-%m-%d %H:%M}" if site.since else "", detail(site))
        for group in by_state(chosen).values()
        for site in group
    ]
    show(table(["site", "state", "since (UTC)", ""], rows) if rows else "No site is in that state.")


def _participants(
    client: "Client", name: str, submissions: "list[SubmissionStatus]"
) -> "tuple[list[Participant], bool]":
    """Return the sites, and whether those that have not submitted are among them."""
    from metahunt.protocol.api import Participant

    try:
        return client.participants(name), True
    except NotFoundError:  # a coordinator of 0.1.0 tells only who has submitted
        return [
            Participant(
                site=own.site, state="submitted", since=own.received_at, sequence=own.sequence
            )
            for own in submissions
        ], False


def _heading(analysis: "AnalysisStatus") -> str:
    from metahunt.report.participation import totals_in_words

    fit = f"newest fit {analysis.latest_fit}" if analysis.latest_fit else "no fit yet"
    submissions = counted(analysis.submissions, "submission")
    lines = [f"{analysis.name} ({analysis.estimand}): {submissions}, {fit}"]
    if analysis.replaces:
        lines.append(f"It replaces {quoted(analysis.replaces)}.")
    if analysis.replaced_by:
        lines.append(f'It is closed, and was replaced by "{analysis.replaced_by}".')
    elif analysis.closed:
        lines.append("It is closed.")
    if analysis.totals:
        lines.append(totals_in_words(analysis.totals))
    return "\n".join(lines)


def _counts(sites: "list[Participant]") -> str:
    from metahunt.protocol.api import SITE_STATES
    from metahunt.report.participation import by_state, reasons

    lines = []
    for state, group in by_state(sites).items():
        lines.append(f"{len(group):5,}  {state:11} {SITE_STATES.get(state, '')}")
        lines += [f"{count:22,}  {reason}" for reason, count in reasons(group)]
    return "\n".join(lines)


def wait_for_sites(client: "Client", name: str, wanted: int, timeout: float) -> None:
    def answered() -> int:
        found = client.status(name)
        return max(found.submissions, found.totals.contributions if found.totals else 0)

    deadline, last = time.monotonic() + timeout, None
    while (count := answered()) < wanted:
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
