"""The grid as a file for the site's own model, and that model's values read back."""

from pathlib import Path

import numpy as np

from metahunt.errors import InputError
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import label_key
from metahunt.tables.reader import open_table
from metahunt_site.data.gaps import gaps_of
from metahunt_site.data.learning.choosing import Learnt
from metahunt_site.data.small_groups import event_counts, rarest_outcome
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, unchecked


def grid_rows(manifest: Manifest) -> list[list[object]]:
    """Return a header and one row a point. The points are numbered, so any order can come back."""
    columns = [manifest.grid.points[name] for name in manifest.grid_columns]
    points = zip(range(1, len(manifest.grid) + 1), *columns, strict=True)
    return [[_own_column("point", manifest), *manifest.grid_columns], *map(list, points)]


def value_column(manifest: Manifest) -> str:
    return _own_column("value", manifest)


def own_values(
    path: Path, manifest: Manifest, rows: Rows | None, decimal: str | None, policy: Policy
) -> Learnt:
    """The agent cannot see into the model, but with rows it can count events and levels."""
    values = _read_values(path, manifest, None if rows else decimal)
    notes: list[Notice] = []
    if manifest.uncertainty and rows:
        gaps, notes = gaps_of(rows, manifest, policy)
        values[gaps] = np.nan
    unseen = [rules.level_rule, rules.parameters_rule, rules.leaf_rule]
    verdicts = [unchecked(rule(policy), "the model is not the agent's") for rule in unseen]
    if rows:
        varies = _varies_with_few_events(values, rows, policy)
        rarest = rarest_outcome(rows)
        verdicts.append(rules.events_verdict(rarest, manifest, policy, could_show=varies))
    else:
        verdicts.append(unchecked(rules.events_rule(policy), rules.NO_ROWS))
    if manifest.uncertainty:
        verdicts.append(rules.own_gaps_verdict(int(np.isnan(values).sum()), len(values)))
    return Learnt(values, np.empty((0, len(values))), verdicts, notes)


def _varies_with_few_events(values: Array, rows: Rows, policy: Policy) -> bool:
    is_thin = event_counts(rows) < policy.min_events
    is_thin = is_thin if rows.question.arm_column else np.asarray(is_thin.any(axis=0))[None]
    steps = np.diff(values.reshape(-1, *is_thin.shape), prepend=0)[:, is_thin]
    spread = np.fmax.reduce(steps, axis=0) - np.fmin.reduce(steps, axis=0)
    return bool((spread > 1e-12 * np.fmax.reduce(np.abs(values))).any())


def _read_values(path: Path, manifest: Manifest, decimal: str | None) -> Array:
    """Return the values in the grid's order, checked against whatever else the file holds."""
    value, point, size = value_column(manifest), _own_column("point", manifest), len(manifest.grid)
    levels = [level for feature in manifest.grid_columns.values() for level in feature.levels or ()]
    bounds = None if manifest.uncertainty else manifest.bounds
    specs = {value: Feature(range=bounds), point: Feature()}
    specs |= {name: Feature(levels=spec.levels) for name, spec in manifest.grid_columns.items()}
    table = open_table(path, {value: specs[value]}, [point, *manifest.grid_columns], words=levels)
    if len(table.lines) != size:
        hint = f' An empty row is no gap: keep the column "{point}" beside an empty value.'
        hint *= manifest.uncertainty and point not in table.cells
        raise InputError(
            f"{path.name} has {len(table.lines):,} rows, and the grid has {size:,} points. Add "
            f'the column "{value}" to the file that `metahunt site grid` writes.{hint}',
            code="wrong_value_count",
        )
    columns = table.read({name: specs[name] for name in table.cells}, decimal)
    for name, column in columns.items():
        if not (name == value and manifest.uncertainty):  # there, an empty value is a gap
            table.refuse(name, np.isnan(column), "missing", "Give every row a value.")
    numbers = columns.get(point, np.arange(1.0, size + 1))
    is_first = np.isin(np.arange(size), np.unique(numbers, return_index=True)[1])
    is_sound = is_first & np.isin(numbers, np.arange(1, size + 1))
    remedy = "Start again from the file that `metahunt site grid` writes for this analysis."
    table.refuse(point, ~is_sound, "repeated, or no point's number", remedy)
    grid = manifest.grid.as_numbers(manifest.grid_columns)[numbers.astype(int) - 1]
    for name, expected in zip(manifest.grid_columns, grid.T, strict=True):
        if name in columns:  # programs write fewer digits than they read
            slack = 1e-5 * np.abs(expected).max()
            table.refuse(name, np.abs(columns[name] - expected) > slack, "not the grid's", remedy)
    return columns[value][np.argsort(numbers)]


def _own_column(name: str, manifest: Manifest) -> str:
    while name in map(label_key, manifest.grid_columns):
        name = f"grid_{name}"
    return name
