"""The commands that invite sites, each with a text to send."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import ConflictError, InputError, UnreachableError
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice
from metahunt.support.text import counted, quoted
from metahunt.tables.writing import as_csv
from metahunt_cli.options import AsJson, Connection, Sheet
from metahunt_cli.terminal import say, show_result, table, warn

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.protocol.api import IssuedInvite, IssuedInvites
    from metahunt.tables.inputs.site_list import SiteList

Days = Annotated[float, typer.Option(help="How long an invite stays valid.")]
_SKIPPED = {
    "enrolled": "already enrolled",
    "invited": "with an invite that is still valid (--again replaces it)",
    "revoked": "revoked (`metahunt admin invite SITE` lets one in again)",
}
_IF_LOST = "If the next try skips sites whose invites you never got, add --again."


@dataclass(frozen=True)
class Letter:
    analysis: Annotated[
        str | None, typer.Option(help="A published analysis for the text to point to.")
    ] = None
    site_url: Annotated[
        str | None, typer.Option(help="The coordinator's address for sites, if not --url.")
    ] = None

    def writer(self, client: "Client") -> Callable[["IssuedInvite"], str]:
        """Refuse a wrong address or analysis now, before any invite is made."""
        from metahunt.client.transport import Transport

        if self.analysis and (successor := client.status(self.analysis).replaced_by):
            raise ConflictError(f'"{self.analysis}" was replaced. Name "{successor}" instead.')
        stated = self.site_url or client.coordinator().public_url
        (address := Transport(stated or client.url)).close()  # it parses, and dials nowhere
        if address.is_loopback and not stated:
            say(f"Only this machine can reach {address.url}. For other sites, give --site-url.")
        elif not (address.is_encrypted or address.is_loopback):
            text = f"{address.url} is plain HTTP, which each site must allow, and others can read."
            warn([Notice("invite_over_http", text)])
        return lambda issued: issued.message(address.url, self.analysis)


def invite(
    site: Annotated[str, typer.Argument(help="The name that the site will have.")],
    connection: Connection,
    letter: Letter,
    days: Days = 14,
    replace_key: Annotated[
        bool, typer.Option("--replace-key", help="For an enrolled site that has lost its home.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a one-time code for a site. It cancels any earlier invite of that site."""
    with connection.open() as client:
        message_for = letter.writer(client)
        issued = client.invite(site, days, replace_key)
    message = message_for(issued)
    # A script that takes the code from standard output must not find it in its log as well.
    if sys.stdout.isatty() and not as_json:
        say(f"Send this to the site:\n\n{message}\n\nThe code alone:")
    show_result(as_json, issued.model_dump(mode="json") | {"message": message}, issued.code)


def invite_many(
    file: Annotated[Path, typer.Argument(help="A table with a row for each site.")],
    out: Annotated[Path, typer.Option(help="A new CSV file, for the invites and their texts.")],
    connection: Connection,
    letter: Letter,
    column: Annotated[
        str | None, typer.Option(help='The column of names, if not one such as "site".')
    ] = None,
    no_header: Annotated[
        bool, typer.Option("--no-header", help="The file is a bare list, a name on each line.")
    ] = False,
    tidy_names: Annotated[
        bool, typer.Option("--tidy-names", help='Invite "St Mary\'s" as st-marys, and so on.')
    ] = False,
    sheet: Sheet = None,
    days: Days = 14,
    again: Annotated[
        bool, typer.Option("--again", help="Also replace the invites that are still valid.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Invite the sites in a table, and write each one's invite with a text to send.

    Sites that are enrolled, revoked or already invited are skipped. A bad row stops everything.
    """
    from metahunt.tables.inputs.site_list import read_site_list

    listed = read_site_list(file, column, sheet, has_header=not no_header, tidy=tidy_names)
    warn(listed.notes)
    _check_writable(out)
    with connection.open() as client:
        message_for = letter.writer(client)
        try:
            issued = client.invite_many(list(listed.rows), days, again)
        except UnreachableError as error:  # perhaps only the answer was lost
            raise UnreachableError(f"{error} {_IF_LOST}", code=error.code) from None
    if issued.invites:
        _write(out, listed, issued, message_for)
    for state in dict.fromkeys(issued.skipped.values()):
        sites = [site for site, own in issued.skipped.items() if own == state]
        some = quoted(sites[:5]) + f" and {len(sites) - 5:,} more" * (len(sites) > 5)
        say(f"Skipped {counted(len(sites), 'site')} {_SKIPPED.get(state, state)}: {some}.")
    sentence = (
        f"Wrote {counted(len(issued.invites), 'invite')} to {out}. Send each site its own "
        "`message`, and then delete the file: whoever has an invite can enrol as that site."
    )
    result = {
        "file": str(out) if issued.invites else None,
        "invited": [own.site for own in issued.invites],
        "skipped": issued.skipped,
    }
    show_result(as_json, result, sentence if issued.invites else "No site was left to invite.")


def cancel_invite(
    site: Annotated[str, typer.Argument(help="The site whose unused invite should end.")],
    connection: Connection,
    as_json: AsJson = False,
) -> None:
    """End an unused invite. A site that is enrolled stays so."""
    with connection.open() as client:
        client.cancel_invite(site)
    show_result(as_json, {"cancelled": site}, f"The invite for {site} has ended.")


def invites(connection: Connection, as_json: AsJson = False) -> None:
    """List the invites that have not been used."""
    with connection.open() as client:
        unused = client.invites()
    rows = [(own.site, own.expires_at.date(), "expired" * own.expired) for own in unused]
    show_result(as_json, unused, table(["site", "valid until", ""], rows))


def _check_writable(out: Path) -> None:
    """The coordinator keeps no code, so find out first that there is a place for them."""
    if os.path.lexists(out):
        raise ConflictError(f"{out} exists, and may hold invites, so it was kept. Name a new file.")
    if out.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"The invites are written as CSV. Name the file {out.stem}.csv.")
    write_atomically(out, b"")
    out.unlink()


def _write(
    out: Path,
    listed: "SiteList",
    issued: "IssuedInvites",
    message_for: Callable[["IssuedInvite"], str],
) -> None:
    text = as_csv(listed.with_invites(issued, message_for))
    try:  # Excel takes a file for UTF-8 only if it starts with the mark
        write_atomically(out, text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
    except InputError as error:
        raise InputError(f"{error} {_IF_LOST}", code=error.code) from None
