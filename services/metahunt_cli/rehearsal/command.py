"""The command's arguments. All else is loaded only when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from metahunt_cli.options import AsJson, Decimal, IdColumn, Sheet


def rehearse(
    analysis: Annotated[Path, typer.Argument(help="The analysis, as a TOML file.")],
    table: Annotated[
        Path, typer.Argument(help="The rows of all sites, in any format a site reads.")
    ],
    site_column: Annotated[
        str, typer.Option(help="The column that names each row's site.")
    ] = "site",
    out: Annotated[Path, typer.Option(help="The folder for report.html.")] = Path("out"),
    covariates: Annotated[
        Path | None, typer.Option(help="A table with one row a site, for stated covariates.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A site.toml, whose policy and columns serve every site.")
    ] = None,
    id: IdColumn = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes; by default one a core.")
    ] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Keep the dashboard running.")] = False,
    as_json: AsJson = False,
) -> None:
    """Try an analysis on a table that you already have, before asking any site.

    This runs a coordinator and an agent for each site on this machine. It says who would take
    part, what to change, and what federating costs beside pooling the rows.
    """
    from metahunt_cli.rehearsal.printing import followed, keep_serving, show_rehearsal
    from metahunt_rehearsal.inputs import read_inputs

    with followed() as tell:
        reading = {"id": id, "sheet": sheet, "decimal": decimal}
        inputs = read_inputs(analysis, table, site_column, out, covariates, config, **reading)
        show_rehearsal(inputs, out, jobs or -1, tell, as_json)
    if serve:
        keep_serving(out / "rehearsal/coordinator")
