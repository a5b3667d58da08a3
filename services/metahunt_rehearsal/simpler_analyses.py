"""Whether a simpler analysis would win over the sites that declined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from metahunt.authoring.drafting import try_out
from metahunt.errors import MetaHuntError
from metahunt.protocol.analysis.grid import DrawnGrid, Grid
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.support.processes import Progress, in_order
from metahunt.support.text import label_key
from metahunt_rehearsal.federation.agents import Member
from metahunt_site.config import Config
from metahunt_site.data.answering import answer_by

MOST_TRIED = 60


@dataclass(frozen=True)
class Trial:
    """With this `change`, `gained` of the `tried` sites take part."""

    change: str
    gained: list[str]
    tried: int


def try_changes(
    analysis: Analysis, declining: Sequence[Member], config: Config, jobs: int, progress: Progress
) -> list[Trial]:
    """Return the changes that help, the best first."""
    changes = {change: try_out(other) for change, other in _simpler(analysis)}
    tried = declining[:: -(-len(declining) // MOST_TRIED) or 1]
    if not (changes and tried):
        return []
    tasks = [(member, list(changes.values()), config) for member in tried]
    done = in_order(_takes_part, tasks, jobs, progress)
    verdicts = [(member.name, own) for member, own in zip(tried, done, strict=True)]
    trials = [
        Trial(change, [name for name, own in verdicts if own[place]], len(tried))
        for place, change in enumerate(changes)
    ]
    return sorted((trial for trial in trials if trial.gained), key=lambda own: -len(own.gained))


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


def _takes_part(member: Member, manifests: list[Manifest], config: Config) -> list[bool]:
    found = []
    for manifest in manifests:
        known = set(map(label_key, [*manifest.columns, *manifest.include]))
        recipe = config.recipe(manifest.name)
        columns = {name: own for name, own in recipe.columns.items() if label_key(name) in known}
        recipe = recipe.changed(data=member.file, covariates=member.stated, columns=columns)
        try:
            found.append(bool(answer_by(manifest, recipe, config.policy, member.secret())))
        except MetaHuntError:
            found.append(False)
    return found
