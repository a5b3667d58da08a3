"""The list of an admin's commands, and those for sites, tokens and the audit log."""

from typing import Annotated

import typer

from metahunt_cli.admin import inviting
from metahunt_cli.options import AsJson, Connection, command
from metahunt_cli.terminal import say, show_json, show_result, table, waiting

app = typer.Typer(
    no_args_is_help=True, help="Let sites and people in and out, and read the audit log."
)


command(app, "admin invite north")(inviting.invite)
command(app, "admin invite-many sites.csv --out invites.csv")(inviting.invite_many)
command(app, "admin invites")(inviting.invites)
command(app, "admin cancel-invite north")(inviting.cancel_invite)


@command(app, "admin sites")
def sites(connection: Connection, as_json: AsJson = False) -> None:
    """List the enrolled sites."""
    with connection.open() as client:
        enrolled = client.sites()
    rows = []
    for site in enrolled:
        revoked = site.revoked_at.date() if site.revoked_at else ""
        rows.append((site.name, site.enrolled_at.date(), site.key_fingerprint, revoked))
    show_result(as_json, enrolled, table(["site", "enrolled", "key", "revoked"], rows))


@command(app, "admin revoke north")
def revoke(
    name: Annotated[str, typer.Argument(help="The site, or with --person the token's holder.")],
    connection: Connection,
    person: Annotated[
        bool, typer.Option("--person", help="End an analyst's or admin's token and access.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """End a site's key, token and invite. Later fits leave its releases out."""
    with connection.open() as client:
        if person:
            client.revoke_token(name)
            say(f'The token and access of "{name}" are revoked.')
        else:
            client.revoke_site(name)
            say(f'The site "{name}" is revoked. A new invite would let it in again.')
    if as_json:
        show_json({"revoked": name, "kind": "person" if person else "site"})


@command(app, "admin token stats --analysis recovery --days 30", name="token")
def issue_token(
    analyst: Annotated[str, typer.Argument(help="Whose token it is.")],
    connection: Connection,
    analysis: Annotated[
        list[str] | None, typer.Option(help="Also give access to this one. Repeat for more.")
    ] = None,
    admin: Annotated[bool, typer.Option("--admin", help="Make an admin's token.")] = False,
    days: Annotated[float, typer.Option(help="How long the token stays valid.")] = 90,
    as_json: AsJson = False,
) -> None:
    """Print a token for an analyst or an admin. It replaces any earlier token of that name."""
    with connection.open() as client:
        issued = client.issue_token(analyst, "admin" if admin else "analyst", days, analysis or [])
    show_result(as_json, issued, issued.token)


@command(app, "admin tokens")
def tokens(connection: Connection, as_json: AsJson = False) -> None:
    """List the admins and analysts, and when their tokens expire."""
    with connection.open() as client:
        held = client.tokens()
    rows = [(token.name, token.role, token.expires_at.date()) for token in held]
    show_result(as_json, held, table(["name", "role", "expires"], rows))


@command(app, "admin audit --last 20")
def audit(
    connection: Connection,
    last: Annotated[int | None, typer.Option(min=1, help="Print only so many entries.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check the audit log's whole chain, and print its entries."""
    with connection.open() as client, waiting("Reading the audit log"):
        entries = client.audit_log()
    shown = entries[-last:] if last else entries
    rows = [
        (e.index, f"{e.at:%Y-%m-%d %H:%M:%S}", e.actor, e.action, e.analysis or "", e.subject)
        for e in shown
    ]
    header = ["entry", "time (UTC)", "by", "action", "analysis", "subject"]
    show_result(as_json, shown, table(header, rows))
    say(f"The chain is unbroken. Its head at entry {entries[-1].index} is {entries[-1].head}.")
