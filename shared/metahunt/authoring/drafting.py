"""From an analysis to its manifest. Publishing and `analysis check` both take this way."""

import math
from datetime import UTC, datetime

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.errors import InputError
from metahunt.protocol.analysis.grid import (
    MOST_BASIS_TERMS,
    MOST_GRID_CELLS,
    Grid,
    count_terms,
    determined_basis,
)
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.analysis.totals import TotalsKeys
from metahunt.protocol.names import check_new_name
from metahunt.support.notices import Notice
from metahunt.support.text import counted

MOST_MODEL_COLUMNS, MOST_NAMED_SITES = 4_000, 50_000


def draft(
    analysis: Analysis, key: Ed25519PrivateKey, keys: TotalsKeys | None = None
) -> tuple[Manifest, bytes]:
    """Return the manifest, and its signed envelope."""
    _check_size(analysis)
    fields = dict(analysis) | {"grid": grid_of(analysis), "published_at": datetime.now(UTC)}
    envelope = Manifest(**fields, sealed_to=keys).sign(key)
    # What sites could not read must never be published.
    return Manifest.verified(envelope, key.public_key()), envelope


def _check_size(analysis: Analysis) -> None:
    """Here and not in the manifest, so that whatever was published before still opens."""
    if (terms := count_terms(analysis.traits)) > MOST_MODEL_COLUMNS:
        raise InputError(
            f"The features and confounders make a model of {terms:,} columns, and the limit is "
            f"{MOST_MODEL_COLUMNS:,}. Join rare levels, or declare fewer.",
            code="invalid_analysis",
        )
    if len(analysis.sites or ()) > MOST_NAMED_SITES:
        raise InputError(
            f"`sites` may list {MOST_NAMED_SITES:,}. Leave it out to admit every enrolled site.",
            code="invalid_analysis",
        )


def try_out(analysis: Analysis) -> Manifest:
    """Return what a coordinator with no analyses would publish, or refuse as it would."""
    keys = TotalsKeys(coordinator=bytes(32), offer="") if analysis.totals else None
    manifest, _ = draft(analysis, Ed25519PrivateKey.generate(), keys)
    check_new_name(analysis.name, in_use=())
    return manifest


def grid_of(analysis: Analysis) -> Grid:
    grid = analysis.grid
    own = grid if isinstance(grid, Grid) else draw_grid(analysis.on_the_grid, grid.size)
    return own.crossed_with(analysis.strata)


def draw_grid(features: dict[str, Feature], size: int) -> Grid:
    """Return a Latin hypercube: each feature evenly covered, and paired at random with the others.

    The same features and size always give the same grid.
    """
    random = np.random.RandomState(0)
    points: dict[str, list[float] | list[str]] = {}
    for name, feature in features.items():
        order = random.permutation(size) if points else np.arange(size)
        if feature.levels:
            points[name] = [feature.levels[i * len(feature.levels) // size] for i in order]
        elif feature.range:
            points[name] = np.linspace(*feature.range, size)[order].tolist()
    return Grid(points=points, drawn=bool(points))


def can_stand_in(manifest: Manifest) -> bool:
    points = manifest.feature_points()
    return determined_basis(points, manifest.on_the_grid, manifest.grid.drawn) is not None


def small_grid_warnings(manifest: Manifest) -> list[Notice]:
    """Warn of a drawn grid whose values cannot be carried to stand-ins."""
    features, count = (
        manifest.features,
        len(manifest.grid) // math.prod(map(len, manifest.strata.values())),
    )
    # A large grid needs no test, which every status would otherwise repeat.
    is_ample = 4 * count_terms(features) <= min(count, MOST_BASIS_TERMS)
    if not manifest.grid.drawn or is_ample or can_stand_in(manifest):
        return []
    remedy = "Publish fewer features or levels"
    # Twice the terms leaves a site with a few gaps enough points too.
    for size in (50 * -(-times * count_terms(features) // 50) for times in (2, 4)):
        if size * len(features) > MOST_GRID_CELLS:
            break
        if determined_basis(draw_grid(features, size).as_numbers(features), features, drawn=True):
            remedy = f"A `size` of {size:,} would do, so publish that"
            break
    return [
        Notice(
            "small_grid",
            f"A grid of {counted(count, 'point')} is too small to determine the sites' "
            f"functions, which have {count_terms(features):,} terms. Means are then over those few "
            f"points, and may be far off. {remedy} under a new name.",
        )
    ]


def cautions_about(manifest: Manifest) -> list[Notice]:
    return manifest.cautions() + manifest.overlaps() + small_grid_warnings(manifest)
