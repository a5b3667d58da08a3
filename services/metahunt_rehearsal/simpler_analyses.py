"""Whether a simpler analysis would win over the sites that declined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metahunt.authoring.drafting import try_out
from metahunt.errors import MetaHuntError
from metahunt.protocol.analysis.grid import DrawnGrid, Grid
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.support.processes import Progress, in_order
from metahunt.support.text import label_key
from metahunt_rehearsal.federation.agents import Member
from metahunt_rehearsal.federation.site_labels import Group
from metahunt_rehearsal.inputs import Inputs
from metahunt_site.config import Config
from metahunt_site.data.answering import answer_by

MOST_TRIED = 60


@dataclass(frozen=True)
class Change:
    """`without` something, `gained` of the `tried` sites take part."""

    without: str
    gained: int
    tried: int


class _InPlaceOfAFile(pd.DataFrame):
    """An agent reads a DataFrame where its recipe has a file, but first asks if there is one."""

    def __bool__(self) -> bool:  # type: ignore[misc, override]
        return True


def try_changes(
    inputs: Inputs, declining: Sequence[tuple[Member, Group]], jobs: int, progress: Progress
) -> list[Change]:
    """Return the changes that help, the best first."""
    simpler = {without: try_out(other) for without, other in _simpler(inputs.analysis)}
    tried = declining[:: -(-len(declining) // MOST_TRIED) or 1]
    if not (simpler and tried):
        return []
    asked = list(simpler.values()), inputs.config
    tasks = [(member, inputs.split.cells_of(group), *asked) for member, group in tried]
    gains = map(sum, zip(*in_order(_takes_part, tasks, jobs, progress), strict=True))
    changes = [Change(*pair, len(tried)) for pair in zip(simpler, gains, strict=True)]
    return sorted((own for own in changes if own.gained), key=lambda own: -own.gained)


def _simpler(analysis: Analysis) -> Iterator[tuple[str, Analysis]]:
    changes: dict[str, dict[str, Any]] = {}
    for name in analysis.traits:
        kind = "feature" if name in analysis.features else "confounder"
        changes[f'the {kind} "{name}"'] = _without(analysis, name)
    if analysis.complete_cases:
        changes["`complete_cases`"] = {"complete_cases": False}
    if analysis.policy:
        changes["the analysis's own [policy]"] = {"policy": None}
    for change, fields in changes.items():
        yield change, analysis.model_copy(update=fields)


def _without(analysis: Analysis, trait: str) -> dict[str, Any]:
    fields: dict[str, Any] = {
        part: {name: spec for name, spec in getattr(analysis, part).items() if name != trait}
        for part in ("features", "confounders")
    }
    fields["covariates"] = {
        n: spec for n, spec in analysis.covariates.items() if spec.source != trait
    }
    if not fields["features"]:
        fields["grid"] = DrawnGrid()
    elif isinstance(grid := analysis.grid, Grid):
        points = dict.fromkeys(zip(*map(grid.points.get, fields["features"]), strict=True))
        columns = map(list, zip(*points, strict=True))
        fields["grid"] = Grid(points=dict(zip(fields["features"], columns, strict=True)))
    return fields


def _takes_part(
    member: Member, cells: dict[str, np.ndarray], manifests: list[Manifest], config: Config
) -> list[bool]:
    found, rows = [], _InPlaceOfAFile(cells, dtype=object)
    for manifest in manifests:
        known = set(map(label_key, [*manifest.columns, *manifest.include]))
        recipe = config.recipe(manifest.name)
        columns = {name: own for name, own in recipe.columns.items() if label_key(name) in known}
        recipe = recipe.changed(covariates=member.stated, columns=columns)
        recipe = recipe.model_copy(update={"data": rows})
        try:
            found.append(bool(answer_by(manifest, recipe, config.policy, member.secret())))
        except MetaHuntError:
            found.append(False)
    return found
