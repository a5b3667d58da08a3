"""A rehearsal from start to end, and what can be asked of it afterwards."""

import shutil
import weakref
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import pandas as pd

from metahunt.answers.fit import Fit
from metahunt.answers.from_tables import digests_of
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.results import Results
from metahunt.client import Client
from metahunt.client.frames import PaperTables, PredictionTable, SummaryTable
from metahunt.errors import FitError, InputError
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.api import Total
from metahunt.report.figures.gallery import Figures
from metahunt.report.page import render_report, write_report
from metahunt.report.parts.extra_sections import Section
from metahunt.report.parts.panels import gallery
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice, warn
from metahunt.tables.writing import as_csv
from metahunt.target.model import TargetModel
from metahunt_coordinator.local import open_client
from metahunt_rehearsal.comparison import section, shortfalls
from metahunt_rehearsal.comparison.left_out import Errors
from metahunt_rehearsal.federation.coordinator import fresh_folder, local_hub
from metahunt_rehearsal.findings import Findings, find_out
from metahunt_rehearsal.inputs import File, Inputs, read_inputs
from metahunt_rehearsal.progress import OnProgress, single
from metahunt_rehearsal.turnout import Site, Support, on_turnout
from metahunt_site.config import Config

_ORIGIN = (
    "This report comes from a rehearsal: one table was split by site, and each site's agent "
    "ran on one machine. The rehearsal's file sites.csv lists every site with its reason."
)


def rehearse(
    analysis: File | Mapping[str, Any] | Analysis,
    rows: File | pd.DataFrame,
    site_column: str = "site",
    out: File | None = None,
    *,
    covariates: File | pd.DataFrame | None = None,
    config: File | Mapping[str, Any] | Config | None = None,
    id: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    jobs: int = -1,
    progress: OnProgress = None,
) -> "Rehearsal":
    """Split `rows` by site, have each site's agent answer the `analysis`, and fit their releases.

    `covariates` has a row a site, and `config` is a site.toml for all sites, or its fields. A
    DataFrame's named index counts as columns. `out` gets report.html and every party's files, and
    without it no row stays on disk. `progress` is called with (step, done, total).

    If no fit comes of it, the result still says who would take part and what to change.
    """
    reading = {"id": id, "sheet": sheet, "decimal": decimal}
    inputs = read_inputs(analysis, rows, str(site_column), out, covariates, config, **reading)
    warn(inputs.split.notes)
    found = run(inputs, jobs, progress)
    warn(found.notices[len(inputs.split.notes) :])
    if inputs.out and found.has_fit:
        with single(progress, "Drawing the report"):
            found.write_report(inputs.out / "report.html")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Rehearsal:
    """What a rehearsal found. It keeps no row, and outlasts its folder and later rehearsals.

    `notices` are the notes on the table and then the warnings, or why there is no fit.
    Each of them, and of the `advice`, is a sentence with a `code`.
    """

    name: str
    findings: Findings
    sections: list[Section]
    notices: list[Notice]
    _fit: Fit | None
    _home: Path

    def __repr__(self) -> str:
        lines = [f'Rehearsal of "{self.name}". {self.sections[0].paragraphs[0]}']
        lines += [f"\n{self.comparison.to_string(float_format='{:.4g}'.format)}\n"] * self.has_fit
        lines += [f"Advice: {own}" for own in self.advice]
        return "\n".join(lines + [f"Notice: {own}" for own in self.notices])

    @property
    def has_fit(self) -> bool:
        return self._fit is not None

    @property
    def advice(self) -> list[Notice]:
        return self.findings.suggestions

    @property
    def sites(self) -> pd.DataFrame:
        """A row a site: its `label`, its `name` in answers, and its `status`, with the reason."""
        return _frame(Site, self.findings.sites)

    @property
    def levels(self) -> pd.DataFrame:
        """A row a level, arm or time, with its people and the sites that give it a value."""
        return _frame(Support, self.findings.levels)

    @property
    def comparison(self) -> pd.DataFrame:
        """The federation's overall answers beside those of the pooled rows, with 95% intervals."""
        rows = [
            (
                self._fitted.subject.called(own.functional) or "overall",
                source,
                *(ends or [None] * 3),
            )
            for own in self.findings.compared.overall
            for source, ends in list(vars(own).items())[1:]
            if source != "totals" or self.findings.totals
        ]
        frame = pd.DataFrame(rows, columns=["answer", "source", "estimate", "lower", "upper"])
        return frame.set_index(["answer", "source"]).astype(float)

    @property
    def left_out(self) -> pd.DataFrame:
        """Root mean squared errors at sites that were left out, for people and for sites."""
        cost = self.findings.compared.left_out
        people = [cost.for_people] if cost and cost.for_people else []
        frame = _frame(Errors, rows := people + (cost.for_sites if cost else []))
        frame.insert(0, "of", ["people"] * len(people) + ["sites"] * (len(rows) - len(people)))
        return frame

    @property
    def figures(self) -> Figures:
        return gallery(self._fitted)

    def summary(self, *given: Any, **options: Any) -> SummaryTable:
        """As `Client.summary`, less the analysis's name. So are the five that follow."""
        return self._client.summary(self.name, *given, **options)

    def total(self, *given: Any, **options: Any) -> Total:
        return self._client.total(self.name, *given, **options)

    def tables(self, *given: Any, **options: Any) -> PaperTables:
        return self._client.tables(self.name, *given, **options)

    def predict(self, *given: Any, **options: Any) -> PredictionTable:
        return self._client.predict(self.name, *given, **options)

    def target_model(self, *given: Any, **options: Any) -> TargetModel:
        return self._client.target_model(self.name, *given, **options)

    def report(self, *given: Any, **options: Any) -> str:
        return self._client.report(self.name, *given, **options)

    def write_report(self, file: File) -> None:
        """Write the rehearsal's own report, which has the sites' labels and all that was found.

        The file's name ends in .html or .docx.
        """
        turnout, *others = self.sections
        turnout = replace(turnout, paragraphs=[_ORIGIN, *turnout.paragraphs])
        write_report(
            partial(render_report, Results(self._fitted), [], [turnout, *others]), Path(file)
        )

    def require_fit(self) -> None:
        """Raise the reason why there is no fit, if there is none."""
        if (why := self.findings.why_no_fit) and self.findings.failure:
            raise FitError(why)
        if why:
            raise InputError(why, code="too_few_sites")

    @property
    def _fitted(self) -> Fit:
        self.require_fit()
        assert self._fit
        return self._fit

    @cached_property
    def _client(self) -> Client:
        self.require_fit()
        return open_client(self._home)


def run(inputs: Inputs, jobs: int, progress: OnProgress) -> Rehearsal:
    if not (isinstance(jobs, int) and jobs):
        raise InputError(f"jobs is {jobs!r}. Give a whole number from 1, or -1 for one a core.")
    name, out = inputs.analysis.name, inputs.out
    place = fresh_folder(out / "rehearsal", "rehearsal") if out else None
    with nullcontext(place) if place else TemporaryDirectory(prefix="metahunt-") as folder:
        if out:
            (out / "report.html").unlink(missing_ok=True)  # it would pass for this rehearsal's
        with local_hub(Path(folder)) as hub:
            found = find_out(hub, inputs, jobs, progress)
        listed = [[field.name for field in fields(Site)], *map(astuple, found.sites)]
        write_atomically(Path(folder, "sites.csv"), as_csv(listed).encode("utf-8-sig"))
        advice: Sequence[str] = found.suggestions or ["The rehearsal found nothing to change."]
        sections = [
            on_turnout(found.sites, found.levels, found.totals),
            Section("What to change", advice),
        ]
        fit, notices = None, [found.why_no_fit] if found.why_no_fit else []
        if not notices:
            fit, cost, notices = _compared(hub.newest_fit(name), found, inputs.files)
            sections.append(cost)
        home = Path(shutil.copytree(hub.home, mkdtemp(prefix="metahunt-"), dirs_exist_ok=True))
    rehearsal = Rehearsal(name, found, sections, inputs.split.notes + notices, fit, home)
    weakref.finalize(rehearsal, shutil.rmtree, home, ignore_errors=True)
    return rehearsal


def _compared(
    fit: Fit, found: Findings, files: dict[str, Path]
) -> tuple[Fit, Section, list[Notice]]:
    """Return the fit as the report shows it, its section on the pooled rows, and all warnings."""
    fit = fit.with_labels({site.name: site.label for site in found.sites})
    compared = found.compared
    done = attempt(
        "the comparison with the pooled rows",
        lambda: (
            shortfalls.of_the_federation(fit.subject, compared),
            section.on_cost(fit, compared),
        ),
    )
    if isinstance(done, Omitted):
        shortfall, doubts = [], [Notice("comparison_omitted", str(done))]
        cost = Section(section.HEADING, warnings=doubts)
    else:
        shortfall, cost, doubts = *done, shortfalls.of_the_comparison(compared)
    origin = replace(fit.origin, digests=digests_of(files), releases={})
    fit = replace(
        fit,
        found=fit.found.model_copy(update={"warnings": shortfall + fit.found.warnings}),
        origin=origin,
    )
    of_totals = fit.subject.labelled(fit.totals.notices) if fit.totals else []
    late = Results(fit).followed.warnings if fit.of_sites else []
    return fit, cost, list(dict.fromkeys([*of_totals, *shortfall, *fit.notices, *late, *doubts]))


def _frame(kind: Any, rows: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame(map(astuple, rows), columns=[field.name for field in fields(kind)])
