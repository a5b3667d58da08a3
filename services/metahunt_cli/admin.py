"""metahunt admin ..."""

from typing import Annotated

import typer

from metahunt_cli.groups import with_groups
from metahunt_cli.options import AsJson, Connection
from metahunt_cli.terminal import show, show_json, show_table

app = typer.Typer(no_args_is_help=True, help="Let sites and analysts in.")


@app.command()
@with_groups
def invite(
    site: Annotated[str, typer.Argument(help="The name that the site will have.")],
    connection: Connection,
    days: Annotated[float, typer.Option(help="How long the invite stays valid.")] = 14,
    replace_key: Annotated[
        bool, typer.Option("--replace-key", help="For an enrolled site that has lost its home.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a one-time code for a site. It cancels any earlier invite of that site."""
    with connection.open() as client:
        issued = client.invite(site, days, replace_key)
    if as_json:
        show_json(issued)
    else:
        show(issued.code)


@app.command()
@with_groups
def sites(connection: Connection, as_json: AsJson = False) -> None:
    """List the enrolled sites."""
    with connection.open() as client:
        enrolled = client.sites()
    if as_json:
        show_json(enrolled)
    else:
        rows = [(site.name, site.enrolled_at.date(), site.key_fingerprint) for site in enrolled]
        show_table(["site", "enrolled", "key"], rows)


@app.command("token")
@with_groups
def issue_token(
    analyst: Annotated[str, typer.Argument(help="Whose token it is.")],
    connection: Connection,
    as_json: AsJson = False,
) -> None:
    """Print a token for an analyst. It replaces any earlier token of that name."""
    with connection.open() as client:
        issued = client.issue_token(analyst)
    if as_json:
        show_json(issued)
    else:
        show(issued.token)
