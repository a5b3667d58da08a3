"""Ridge regression from sums that OpenDP has noised (sufficient statistics perturbation).

Each person's terms are whole numbers with known bounds, so the sums are exact, and adding or
removing one person moves each by at most its sensitivity. The noise is discrete Laplace.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt.support.extras import needing_extra

_STEPS = 1024  # from zero to one
_BLOCK = 20_000
# Of epsilon. The mean matters most to a prediction, and the design's own moments least.
_SHARES = {"count": 0.1, "y": 0.3, "x": 0.15, "xy": 0.25, "xx": 0.15, "known": 0.05}


@dataclass(frozen=True)
class Sums:
    """Noisy sums over people, with features and response in [-1, 1]. `known` counts values."""

    count: float
    count_variance: float
    y: float
    x: Array
    xy: Array
    xx: Array
    known: Array
    penalty: float


def width(spec: Feature) -> int:
    return len(spec.levels) if spec.levels and len(spec.levels) > 2 else 1


def noisy_sums(
    features: Array, response: Array, specs: Sequence[Feature], averaged: list[int], epsilon: float
) -> Sums:
    """`averaged` holds the places of the features whose known values are to be counted."""
    exact, bounds = exact_sums(features, response, specs, averaged), sensitivities(specs, averaged)
    shares = {name: _SHARES[name] for name in exact if bounds[name]}
    budgets = {name: epsilon * share / sum(shares.values()) for name, share in shares.items()}
    noisy = {name: add_noise(exact[name], bounds[name], budgets[name]) for name in budgets}
    noisy = {name: np.zeros(len(sums)) for name, sums in exact.items()} | noisy  # if no features

    columns = len(noisy["x"])
    xx = np.zeros((columns, columns))
    xx[np.triu_indices(columns)] = noisy["xx"] / _STEPS**2
    spread = {n: 2**0.5 * bounds[n] / budgets.get(n, 1) / _STEPS**2 for n in ("xy", "xx")}
    return Sums(
        count=float(noisy["count"][0]),
        count_variance=2 / budgets["count"] ** 2,
        y=float(noisy["y"][0] / _STEPS),
        x=noisy["x"] / _STEPS,
        xy=noisy["xy"] / _STEPS**2,
        xx=xx + np.triu(xx, 1).T,
        known=noisy["known"],
        # Noise alone then gives a slope of about a tenth at most, and cannot upset the inverse.
        penalty=1 + 10 * spread["xy"] + columns**0.5 * spread["xx"],
    )


def exact_sums(
    features: Array, response: Array, specs: Sequence[Feature], averaged: list[int]
) -> dict[str, Array]:
    """The sums stay far below 2**53, so floating point adds them without error, in any order."""
    totals: dict[str, Array] = {}
    for start in range(0, len(response), _BLOCK):
        block = features[start : start + _BLOCK]
        x = np.rint(_STEPS * _columns(block, specs))
        y = np.rint(_STEPS * response[start : start + _BLOCK].clip(-1, 1))
        terms = {
            "count": np.array([len(y)]),
            "y": y.sum(keepdims=True),
            "x": x.sum(axis=0),
            "xy": y @ x,
            "xx": (x.T @ x)[np.triu_indices(x.shape[1])],
            "known": np.sum(~np.isnan(block[:, averaged]), axis=0),
        }
        totals = {name: totals.get(name, 0.0) + term for name, term in terms.items()}
    return totals


def sensitivities(specs: Sequence[Feature], averaged: list[int]) -> dict[str, int]:
    """In the L1 norm. A person is non-zero in at most one column of each feature."""
    p = len(specs)
    return {
        "count": 1,
        "y": _STEPS,
        "x": p * _STEPS,
        "xy": p * _STEPS**2,
        "xx": p * (p + 1) // 2 * _STEPS**2,
        "known": len(averaged),
    }


def add_noise(sums: Array, sensitivity: int, epsilon: float) -> Array:
    with needing_extra("dp", "differential privacy"):
        from opendp.domains import atom_domain, vector_domain
        from opendp.measurements import make_laplace
        from opendp.metrics import l1_distance
        from opendp.mod import enable_features

    enable_features("contrib")
    scale = sensitivity / epsilon * (1 + 1e-9)  # OpenDP rounds the privacy loss upwards
    mechanism = make_laplace(vector_domain(atom_domain(T="i64")), l1_distance(T="i64"), scale)
    if not mechanism.check(sensitivity, epsilon):
        raise ArithmeticError("the noise is too small for epsilon")
    return np.array(mechanism([int(total) for total in sums]), np.float64)


def predict(sums: Sums, count: float, grid: Array, specs: Sequence[Feature]) -> Array:
    """Return the response at the grid's points, for sums over `count` people."""
    centre, level = np.clip(sums.x / count, -1, 1), np.clip(sums.y / count, -1, 1)
    spreads, axes = np.linalg.eigh(sums.xx - count * np.outer(centre, centre))
    pull = axes.T @ (sums.xy - count * centre * level)
    slopes = axes @ (pull / (spreads.clip(0) + sums.penalty))
    return np.asarray(level + (_columns(grid, specs) - centre) @ slopes)


def _columns(features: Array, specs: Sequence[Feature]) -> Array:
    """Scale by what the manifest declares. A missing value is zero: the middle, or no level."""
    columns = [features[:, :0]]
    for column, spec in zip(features.T, specs, strict=True):
        if width(spec) > 1:
            columns.append(column[:, None] == np.arange(width(spec)))
        else:
            columns.append(np.nan_to_num(np.interp(column, spec.range or (0, 1), (-1, 1))))
    return np.column_stack(columns).astype(np.float64)
