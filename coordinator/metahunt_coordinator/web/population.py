"""The form's description of a target's people, as summary figures. No row is ever sent."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from metahunt.answers.words.wording import as_given
from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People
from metahunt.protocol.api import Population

_MOMENTS = {"mean": "Mean", "sd": "Standard deviation"}


@dataclass(frozen=True)
class Figure:
    """`part` is "mean", "sd" or a level, and `usual` is the consortium's figure if there is one.

    `words` label its field, among those of the feature.
    """

    feature: str
    part: str
    words: str
    field: str
    value: str
    usual: str | None


def figures_asked(
    manifest: Manifest, known: Population | None, typed: Mapping[str, str]
) -> list[Figure]:
    known, found = known or Population(sites=0, people=0, shares={}, numbers={}), []
    for number, (name, feature) in enumerate(manifest.features.items()):
        if feature.levels:
            shares = known.shares.get(name, {})
            parts = {
                level: (f"{words}, in %", f"{100 * shares[level]:.1f}" if shares else None)
                for level, words in feature.shown_levels.items()
            }
        else:
            moments = {part: as_given(own, 3) for part, own in known.numbers.get(name) or ()}
            parts = {part: (words, moments.get(part)) for part, words in _MOMENTS.items()}
        for place, (part, (words, usual)) in enumerate(parts.items()):
            field = f"p.{number}.{place}"
            found.append(Figure(name, part, words, field, typed.get(field, "").strip(), usual))
    return found


def people_of(manifest: Manifest, figures: list[Figure]) -> People | None:
    """Return the figures that were given, if any were."""
    shares: dict[str, dict[str, float]] = {}
    numbers: dict[str, dict[str, float]] = {}
    for figure in (own for own in figures if own.value):
        number = _number(figure, manifest)
        if manifest.features[figure.feature].levels:
            shares.setdefault(figure.feature, {})[figure.part] = number / 100
        else:
            numbers.setdefault(figure.feature, {})[figure.part] = number
    return People(shares=shares, numbers=numbers) if shares or numbers else None


def _number(figure: Figure, manifest: Manifest) -> float:
    has_levels = bool(manifest.features[figure.feature].levels)
    low, high, wanted = -1e50, 1e50, "a number"
    if has_levels or figure.part == "sd":
        low, high = 0, 100 if has_levels else high
        wanted = "a number from 0 to 100" if has_levels else "a number that is not negative"
    with suppress(ValueError):
        if low <= (number := float(figure.value)) <= high:
            return number
    label = manifest.labels.get(figure.feature, figure.feature)
    raise InputError(f'"{label}: {figure.words}" must be {wanted}, or be left empty.')
