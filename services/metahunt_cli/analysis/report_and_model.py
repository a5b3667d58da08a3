"""The commands that write something to pass on: a report, tables, or a target model."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from warnings import catch_warnings

import typer

from metahunt.errors import InputError, MetaHuntWarning
from metahunt.support.text import counted
from metahunt_cli.analysis.flags import FitId, QueryFlags, TargetFlags
from metahunt_cli.options import (
    AsJson,
    Covariates,
    Decimal,
    Name,
    Reading,
    check_out,
    parse_pairs,
)
from metahunt_cli.terminal import progress, show, show_json, show_result, table, waiting, warn

if TYPE_CHECKING:
    from metahunt.client import Client


@dataclass(frozen=True)
class SiteFlags:
    site: Annotated[str | None, typer.Option(help="For this site, which took part.")] = None
    all_sites: Annotated[
        bool,
        typer.Option("--all-sites", help="For each site that took part. --out is then a folder."),
    ] = False

    def check_alone(self, has_target: object) -> None:
        if sum(map(bool, (self.site, self.all_sites, has_target))) > 1:
            raise InputError("Give one of --site, --all-sites, and a description of a new site.")


def report(
    name: Name,
    connection: Reading,
    target: TargetFlags,
    asked: QueryFlags,
    members: SiteFlags,
    out: Annotated[Path, typer.Option(help="The file to write: .html, or .docx for Word.")] = Path(
        "report.html"
    ),
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained page about a fit, with predictions if targets are given.

    With --site, the page is one to send back to that site, and names no other.
    """
    members.check_alone(has_targets := bool(target.targets or target.covariate))
    with connection.open() as client:
        results = asked.at_the_coordinator(client, name, fit_id).for_a_page()
        specs = results.fit.covariates

        def write(site: str | None, fit: str | None, path: Path) -> None:
            targets = target.read(specs, asked.decimal) if has_targets else None
            fields: dict[str, Any] = dict(
                results.query, fit=fit, names=target.names(specs), site=site
            )
            client.report(name, targets, out=path, **fields)

        if members.all_sites:
            folder = out.with_name("reports") if out.name == "report.html" else out
            _write_each(client, name, fit_id, folder, ".html", write, as_json)
            return
        with waiting("Drawing the report"):
            write(members.site, fit_id, out)
    show_result(as_json, {"report": str(out)}, f"The report is in {out}.")


def tables(
    name: Name,
    connection: Reading,
    out: Annotated[
        Path | None, typer.Option(help="A name that ends in .xlsx, or a folder for CSV files.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option("--table", help="Just this table. Repeat for more.")
    ] = None,
    scale: Annotated[
        str, typer.Option(help="How to compare: difference, ratio, odds_ratio or hazard_ratio.")
    ] = "difference",
    alpha: Annotated[float, typer.Option(help="The share of intervals that may miss.")] = 0.05,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Show or write a paper's tables: flow, people, outcomes, effects, subgroups and others."""
    from metahunt.tables.workbook import check_ending, sheets_of

    if out:
        check_ending(out)
    with connection.open() as client, catch_warnings(action="ignore", category=MetaHuntWarning):
        found = client.tables(name, scale, alpha, fit_id, names=only)
    if out:
        found.save(out)
        show_result(as_json, {"tables": str(out)}, f"The tables are in {out}.")
    elif as_json:
        show_json(found.found)
    else:
        for title, (header, *rows) in list(sheets_of(found.found).items())[:-1]:
            cells = (["" if cell is None else cell for cell in row] for row in rows)
            show(f"{title}\n{table(header, cells)}\n")
    warn(found.warnings)


def model(
    name: Name,
    connection: Reading,
    members: SiteFlags,
    covariate: Covariates = None,
    population: Annotated[
        Path | None, typer.Option(help="The target's own rows, for a missing feature's average.")
    ] = None,
    decimal: Decimal = None,
    out: Annotated[
        Path | None, typer.Option(help="By default, model.json or the folder models.")
    ] = None,
    fit_id: FitId = None,
    as_json: AsJson = False,
) -> None:
    """Write a site's predicted function, as a file that `metahunt model` uses with no server."""
    from metahunt.target.storage import START

    members.check_alone(covariate or population)
    with connection.open() as client:
        people = next(iter(client.people(name, population, fit_id, decimal).values()), None)

        def write(site: str | None, fit: str | None, path: Path) -> None:
            check_out(path, "a model", START)
            found = client.target_model(name, parse_pairs(covariate), fit, people, site=site)
            found.save(path)

        if members.all_sites:
            _write_each(client, name, fit_id, out or Path("models"), ".json", write, as_json)
            return
        write(members.site, fit_id, out := out or Path("model.json"))
    sentence = f"The model is in {out}. Use it with: metahunt model predict {out} --data FILE"
    show_result(as_json, {"model": str(out)}, sentence)


def _write_each(
    client: "Client",
    name: str,
    fit_id: str | None,
    folder: Path,
    suffix: str,
    write: Callable[[str, str, Path], None],
    as_json: bool,
) -> None:
    if not (fit_id := fit_id or client.status(name).latest_fit):
        raise InputError(
            f'"{name}" has no finished fit. Run `metahunt analysis fit {name}` first.',
            code="no_fit",
        )
    fit = client.fit_status(fit_id)
    warn(fit.out_of_date)
    paths = {
        site: folder / f"{site}{suffix}"
        for site in sorted({*fit.sites, *fit.contributors})
        if site not in fit.withdrawn + fit.revoked
    }
    for site in progress("Sites")(paths):
        write(site, fit.id, paths[site])
    sentence = f"Wrote {counted(len(paths), 'file')} in {folder}. Send each site its own."
    show_result(as_json, {site: str(path) for site, path in paths.items()}, sentence)
