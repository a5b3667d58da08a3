"""All that a rehearsal is given, read and checked before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from metahunt.authoring.analysis_file import read_analysis
from metahunt.authoring.drafting import try_out
from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.support.files import read_bytes
from metahunt.support.notices import Notice, warn
from metahunt.support.validation import validate
from metahunt_rehearsal.federation.splitting import Split, split_table
from metahunt_site.config import Config, read_config

File = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Inputs:
    """`files` are those that were read, by their role."""

    analysis: Analysis
    split: Split
    config: Config
    files: dict[str, Path]
    out: Path | None


def read_inputs(
    analysis: File | Mapping[str, Any] | Analysis,
    rows: File | pd.DataFrame,
    site_column: str,
    out: File | None,
    covariates: File | pd.DataFrame | None,
    config: File | Mapping[str, Any] | Config | None,
    **reading: Any,
) -> Inputs:
    """`reading` holds settings for reading the rows, which win over those of `config`."""
    roles = {"Analysis": analysis, "Table": rows, "Covariates": covariates, "Settings": config}
    files = {role: Path(own) for role, own in roles.items() if isinstance(own, str | PathLike)}
    asked = (
        read_analysis(files["Analysis"])
        if "Analysis" in files
        else validate(Analysis, analysis, "The analysis", code="invalid_analysis")
    )
    try_out(asked)
    if out is not None:
        _check_out(out := Path(out), files)
    given = (
        read_config(files["Settings"])
        if "Settings" in files
        else validate(Config, {} if config is None else config, "The config", "invalid_config")
    )
    if given.analyses and asked.name not in given.analyses:
        text = f"{given.file or 'The config'} has no [analyses.{asked.name}]."
        warn([Notice("analysis_not_in_config", f"{text} Its other analyses play no part.")], 3)
    # Of a site's settings, only its policy and its way of writing rows are taken.
    unused: dict[str, Any] = {"covariates": {}, "values": None, "data": None, "query": None}
    recipe = given.recipe(asked.name).model_copy(update=unused).changed(**reading)
    listed = None if covariates is None else _table(covariates, "covariates")
    split = split_table(asked.in_totals, _table(rows, "rows"), recipe, site_column, listed)
    settings = Config(policy=given.policy, analyses={asked.name: split.recipe})
    return Inputs(asked, split, settings, files, out)


def _table(given: object, what: str) -> Path | pd.DataFrame:
    if isinstance(given, str | PathLike):
        return Path(given)
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"The {what} are a {type(given).__name__}. Give a file or a DataFrame.")
    named = [name for name in given.index.names if name not in (None, *given.columns)]
    return given.reset_index(named) if named else given


def _check_out(out: Path, files: dict[str, Path]) -> None:
    report, folder = out / "report.html", out / "rehearsal"
    head = read_bytes(report, 20).lower() if report.is_file() else b""
    if report.is_dir() or (head and not head.startswith(b"<!doctype html")):
        raise InputError(
            f"{report} exists and is not a report, so it was kept. Choose another `out=`."
        )
    for path in files.values():
        if path.resolve().is_relative_to(folder.resolve()):
            raise InputError(
                f"A rehearsal replaces {folder}, which holds {path}. Choose another `out=`."
            )
