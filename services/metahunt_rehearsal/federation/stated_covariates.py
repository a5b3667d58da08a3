"""What each site's operator would state, read from a table with one or more rows a site."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.question import Feature
from metahunt.support.text import label_key, quoted
from metahunt.tables.formats.cells import listed_lines
from metahunt.tables.inputs.site_columns import column_of_sites
from metahunt.tables.inputs.targets import as_columns
from metahunt.tables.reader import open_table, read_all_cells
from metahunt.tables.table import Table
from metahunt_rehearsal.federation.site_labels import Group, groups_in, some_sites

Stated = dict[str, float | str]


def stated_in(
    table: Table, groups: Sequence[Group], covariates: Mapping[str, Covariate], decimal: str | None
) -> list[Stated]:
    """Return each group's values. An export may give a site's value on only one of its rows."""
    specs = as_columns(covariates)
    found: list[Stated] = [{} for _ in groups]
    for name, column in table.read(specs, decimal).items():
        given = [np.unique((own := column[group.rows])[~np.isnan(own)]) for group in groups]
        pairs = list(zip(groups, given, strict=True))
        if varying := [group for group, own in pairs if len(own) > 1]:
            raise _varies(table, name, specs[name], varying, column)
        if lacking := [group.label for group, own in pairs if not len(own)]:
            raise InputError(
                f'{table.name} gives no "{name}" for {some_sites(lacking)}. Every site must state '
                "it, so fill it in, or take the covariate out of the analysis.",
                code="invalid_covariate",
            )
        for stated, (value,) in zip(found, given, strict=True):
            levels = specs[name].levels
            stated[name] = levels[int(value)] if levels else float(value)
    return found


def all_cells(source: Path | pd.DataFrame, sheet: str | None = None) -> Table:
    return read_all_cells(source, sheet) if isinstance(source, Path) else open_table(source, {})


def stated_apart(
    source: Path | pd.DataFrame,
    site_column: str,
    sites: Sequence[Group],
    covariates: Mapping[str, Covariate],
) -> list[Stated]:
    """Return, for each of the `sites`, those of the covariates that a table of their own has."""
    words = [word for own in covariates.values() for word in own.levels or ()]
    words += [site.label for site in sites]
    table = open_table(source, {}, [site_column, *covariates], words=words)
    if (column := site_column) not in table.cells:
        column = column_of_sites(all_cells(source), site_column, may_repeat=True) or site_column
        table = open_table(source, {column: None}, list(covariates), words=words)
    if not isinstance(source, Path):
        table = replace(table, name="The DataFrame of covariates")
    if not (present := {n: spec for n, spec in covariates.items() if n in table.cells}):
        wanted = f"The analysis asks sites to state {quoted(covariates) or 'none'}."
        raise InputError(
            f"{table.name} has no column for any covariate. {wanted} Name the columns so, or "
            "leave out `covariates=`.",
            code="missing_column",
        )
    listed = groups_in(table, column)
    exact = {word: group for group in listed for word in (group.code, group.label) if word}
    loose = {label_key(word): group for word, group in exact.items()}
    # 007 may be written 7 here, unless that would make two sites one.
    keys = [label_key(site.label) for site in sites]
    own = [
        exact.get(site.label)
        or exact.get(site.code)
        or (loose.get(key) if keys.count(key) == 1 else None)
        for site, key in zip(sites, keys, strict=True)
    ]
    if absent := [site.label for site, group in zip(sites, own, strict=True) if group is None]:
        raise InputError(
            f"{table.name} has no row for {some_sites(absent)}. Give each site a row, spelled as "
            "in the table of people.",
            code="invalid_covariate",
        )
    return stated_in(table, [group for group in own if group], present, None)


def _varies(
    table: Table, name: str, spec: Feature, varying: list[Group], column: np.ndarray
) -> InputError:
    known = (rows := varying[0].rows)[~np.isnan(column[rows])]
    pair = [known[0], known[column[known] != column[known[0]]][0]]
    lines = listed_lines([table.lines[row] for row in pair], table.unit)
    computed = f'share_of = {{ {name} = "LEVEL" }}' if spec.levels else f'mean_of = "{name}"'
    return InputError(
        f'{table.name}, column "{name}" varies within {some_sites([own.label for own in varying])} '
        f"(as on {lines}), and a covariate has one value a site. If it describes people, declare "
        f"it as a feature, and give the covariate another name and `{computed}`. Otherwise "
        "correct the cells, or give each site's value with `covariates=`.",
        code="invalid_covariate",
    )
