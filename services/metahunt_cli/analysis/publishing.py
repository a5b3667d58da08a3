"""The commands that write an analysis, try it out, and publish it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metahunt.authoring import template
from metahunt.errors import ConflictError
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt_cli.options import AsJson, Connection, check_out
from metahunt_cli.terminal import say, show_json, show_result, warn

File = Annotated[Path, typer.Argument(help="The analysis, as TOML.")]
_FLATTENED = Notice(
    "no_uncertainty",
    "This analysis does not set `uncertainty = true`. Its predictions will be flattened, and a "
    "level that few people have will get the average. For unbiased ones, set it and publish under "
    "a new name.",
)
_NEEDS_NEW_AGENTS = (
    "Sites need an agent newer than MetaHunt {} for this analysis. An older one refuses it. Its "
    "`site run` goes on with other analyses, but `--until-done` and an air gap's reply stop there."
)


class Kind(StrEnum):
    TRIAL = "trial"
    SURVIVAL = "survival"
    RATE = "rate"
    MEAN = "mean"


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("analysis.toml"),
    kind: Annotated[Kind | None, typer.Option(help="By default, a treatment's effect.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented analysis to start from."""
    if file.exists():
        raise ConflictError(f"{file} exists already, and was left as it is. Name another file.")
    write_atomically(file, template(kind or "effect"), private=False)
    say(f"Wrote {file}. Describe your question in it, then run: metahunt analysis check {file}")
    if as_json:
        show_json({"analysis": str(file)})


def check(
    file: File,
    out: Annotated[
        Path | None, typer.Option(help="The page to write. By default, NAME-dictionary.html.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Try an analysis without a coordinator, and write a data dictionary for the sites."""
    from metahunt.authoring.analysis_file import read_analysis
    from metahunt.authoring.drafting import cautions_about, try_out
    from metahunt.protocol.api.notices import coded
    from metahunt.report.dictionary import render_dictionary

    manifest = try_out(read_analysis(file))
    out = out or Path(f"{manifest.name}-dictionary.html")
    check_out(out, "a web page", b"<!doctype html>")
    page = render_dictionary(manifest)
    write_atomically(out, page.encode(), private=False)
    warn(cautions := cautions_about(manifest))
    _advise(manifest.format, manifest.uncertainty or not manifest.has_releases)
    result = {
        "name": manifest.name,
        "format": manifest.format,
        "grid_size": len(manifest.grid),
        "warnings": cautions,
        "notices": coded(cautions),
        "dictionary": str(out),
    }
    sentence = (
        f'"{manifest.name}" is valid, with {counted(len(manifest.grid), "grid point")}. Nothing '
        f"was published.\nWrote {out}, which tells the sites what to prepare."
    )
    show_result(as_json, result, sentence)


def publish(
    file: File,
    connection: Connection,
    replaces: Annotated[
        str | None,
        typer.Option(metavar="OLD", help="Close that analysis, and send its sites to this one."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Sign and publish an analysis. It cannot be changed afterwards, only replaced."""
    with connection.open() as client:
        published = client.publish(file, replaces)
        old = client.status(replaces) if replaces and replaces in published.replaces else None
    has_releases = not published.totals or published.totals.releases
    _advise(published.format, published.uncertainty or not has_releases)
    sentence = f'Published "{published.name}" on {counted(published.grid_size, "grid point")}.'
    if old:
        sentence += f' "{old.name}" is closed, and a site that fetches it is told of this one.'
    if old and old.submissions:
        say(
            f"Releases are not carried over, so ask the {counted(old.submissions, 'site')} that "
            f"answered to answer again. To see who: metahunt analysis status {old.name}"
        )
    show_result(as_json, published, sentence)


def _advise(manifest_format: int, uncertainty: bool) -> None:
    if manifest_format > 1:
        say(_NEEDS_NEW_AGENTS.format("0.1.0" if manifest_format == 2 else "0.2.0"))
    if not uncertainty:
        warn([_FLATTENED])
