"""A rehearsal from start to end."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, fields, replace
from pathlib import Path
from textwrap import fill
from threading import Event
from typing import Any

from metahunt.answers.omissions import attempt
from metahunt.answers.quantity import MINUS
from metahunt.authoring.analysis_file import read_analysis
from metahunt.authoring.drafting import try_out
from metahunt.errors import FitError, InputError
from metahunt.protocol.api import FEWEST_SUBMISSIONS, Query
from metahunt.protocol.keys import digest
from metahunt.report.page import render_report
from metahunt.report.parts.by_arm import followed
from metahunt.report.parts.extra_sections import Section
from metahunt.report.subject import Subject
from metahunt.support.files import read_bytes, write_atomically
from metahunt.support.text import DOUBT, counted
from metahunt.support.waiting import wait_for
from metahunt.tables.writing import as_csv
from metahunt_cli.options import check_out
from metahunt_cli.terminal import progress, say, show, show_json, table, waiting, warn
from metahunt_coordinator.answers import reports
from metahunt_rehearsal import sections as account
from metahunt_rehearsal.comparison import shortfalls
from metahunt_rehearsal.federation.coordinator import Hub, fresh_folder, local_hub
from metahunt_rehearsal.federation.splitting import split_table
from metahunt_rehearsal.findings import Findings, find_out
from metahunt_rehearsal.turnout import Site
from metahunt_site.config import Config, read_config


def rehearse(
    analysis_file: Path,
    data: Path,
    site_column: str,
    out: Path,
    *,
    covariates: Path | None,
    config_file: Path | None,
    flags: dict[str, Any],
    jobs: int,
    serve: bool,
    as_json: bool,
) -> None:
    """`flags` are settings for reading rows, which win over those of `config_file`."""
    analysis, folder = read_analysis(analysis_file), out / "rehearsal"
    try_out(analysis)
    check_out(out / "report.html", "a report", b"<!doctype html", b"<!DOCTYPE html")
    roles = {
        "Analysis": analysis_file,
        "Table": data,
        "Covariates": covariates,
        "Settings": config_file,
    }
    files = {role: path for role, path in roles.items() if path}
    for path in files.values():
        if path.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"A rehearsal replaces {folder}, which holds {path}. Choose another --out."
            )
    # Of a site's settings, only its policy and its way of writing rows are taken.
    given = read_config(config_file) if config_file else Config()
    if given.analyses and analysis.name not in given.analyses:
        warn([f"{config_file} has no [analyses.{analysis.name}]. Its other analyses play no part."])
    recipe = given.recipe(analysis.name).model_copy(update={"covariates": {}, "values": None})
    split = split_table(analysis, recipe.changed(data=data, **flags), site_column, covariates)
    config = Config(policy=given.policy, analyses={analysis.name: split.recipe})
    for note in split.notes:
        say(note if note.startswith(DOUBT) else f"Note: {note}")

    with local_hub(fresh_folder(folder, "rehearsal")) as hub:
        (out / "report.html").unlink(missing_ok=True)  # it would pass for this rehearsal's
        found = find_out(hub, analysis, split, config, jobs, progress, waiting)
        _write_sites(folder / "sites.csv", found.sites)
        sections = [
            account.on_turnout(found.sites, found.levels),
            account.on_advice(found.suggestions),
        ]
        subject, warnings = None, []
        if found.has_fit:
            labels = {site.name: site.label for site in found.sites}
            subject = reports.subject_of(hub.newest_fit(analysis.name), labels)
            subject, cost = _compared(subject, found)
            sections.append(cost)
            warnings = [*subject.warnings, *followed(subject).warnings, *cost.warnings]
        if as_json:
            show_json(found.as_json(list(dict.fromkeys(warnings))))
        else:
            show("\n\n".join(map(_as_text, sections)))
        say(f"\n{folder} holds a copy of each site's rows. Delete it when you are done.")
        say(f"Every site and its reason is in {folder / 'sites.csv'}.")
        if found.failure:
            raise FitError(f"{found.failure} Check the units in the table, and rehearse again.")
        if subject is None:
            raise InputError(
                f"{counted(len(found.taking_part), 'site')} would take part, and a fit needs "
                f"{FEWEST_SUBMISSIONS}. Change the analysis as suggested, or find more sites.",
                code="too_few_sites",
            )
        warn(warnings)
        with waiting("Drawing the report"):
            digests = {
                f"{role}: {path.name}": digest(read_bytes(path)) for role, path in files.items()
            }
            subject = replace(subject, digests=digests, releases={})
            sections[0] = account.as_rehearsed(sections[0])
            page = render_report(subject, [], Query(functional="mean"), sections)
        write_atomically(out / "report.html", page.encode(), private=False)
        say(f"The report is in {out / 'report.html'}.")
        if serve:
            keep_serving(hub)


def keep_serving(hub: Hub) -> None:
    say(f"The dashboard is at {hub.address.url} until you press Ctrl-C.")
    say(f"Sign in with the token in {hub.address.admin_token_file}.")
    with suppress(KeyboardInterrupt):
        wait_for(Event())


def _compared(subject: Subject, found: Findings) -> tuple[Subject, Section]:
    """Return the subject with any warning that it falls short, and the section on costs."""

    def work() -> tuple[Subject, Section]:
        warnings = [*shortfalls.of_the_federation(subject, found), *subject.warnings]
        return replace(subject, warnings=warnings), account.on_cost(subject, found)

    done = attempt("the comparison with the pooled rows", work)
    return done or (subject, Section(account.COSTS, warnings=[str(done)]))


def _write_sites(path: Path, sites: Sequence[Site]) -> None:
    header = [field.name for field in fields(Site)]
    write_atomically(path, as_csv([header, *map(astuple, sites)]).encode("utf-8-sig"))


def _as_text(section: Section) -> str:
    parts = [f"{section.heading}\n{'-' * len(section.heading)}"]
    parts[0] += "\n" + "\n\n".join(fill(text, 100) for text in section.paragraphs)
    parts += [f"{own.caption}:\n{table(own.header, own.rows)}" for own in section.tables]
    return "\n\n".join(parts).replace(MINUS, "-")
