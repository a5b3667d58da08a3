"""Made-up people, weighed in each arm until their products are the opened ones."""

import numpy as np
from scipy import optimize, special, stats

from metahunt.support.arrays import Array
from metahunt.totals.choice import Choice
from metahunt.totals.layout import CUTS, Blocks, Layout

N_STAND_INS = 2**15
_QUANTILES = 64  # of a number, between two cuts
_RIDGE = 0.3
_MOST_STEPS = 400


def draw(layout: Layout, choice: Choice, sums: Blocks) -> tuple[Array, Array]:
    """Return (stand-ins, traits + 1), with a span of time last, and (arms, stand-ins) odds.

    Rare values are drawn more often than they occur, and the odds make up for that.
    """
    margins = [_margin(layout, choice, sums, trait) for trait in range(len(layout.levels))]
    margins.append(_spans(layout, choice))
    places = stats.qmc.Sobol(len(margins), seed=0).random(N_STAND_INS).clip(1e-9, 1 - 1e-9)
    # Numbers that go together are drawn together, or few stand-ins would keep any weight.
    numbers = [trait for trait, own in layout.numbers.items() if own.start in choice.columns]
    if len(numbers) > 1:
        factor = np.linalg.cholesky(_correlations(layout, choice, sums, numbers))
        places[:, numbers] = special.ndtr(special.ndtri(places[:, numbers]) @ factor.T)
    picks, evenness = np.empty(places.shape, int), []
    for place, (_, shares) in enumerate(margins):
        pooled = shares.mean(axis=0)
        evenness.append(pooled**0.7 / np.sum(pooled**0.7))
        picks[:, place] = np.searchsorted(np.cumsum(evenness[-1])[:-1], places[:, place])
    picks, copies = np.unique(picks, axis=0, return_counts=True)
    odds = np.tile(copies / N_STAND_INS, (layout.arms, 1))
    for (_, shares), chances, own in zip(margins, evenness, picks.T, strict=True):
        odds *= shares[:, own] / chances[own]
    return np.column_stack(
        [values[own] for (values, _), own in zip(margins, picks.T, strict=True)]
    ), odds


def _margin(layout: Layout, choice: Choice, sums: Blocks, trait: int) -> tuple[Array, Array]:
    """Return a trait's values, and their (arms, values) shares."""
    counts, marks = sums["pairs"][0, :, 0], layout.marks[trait]
    shares = counts / counts[:, :1]
    if layout.levels[trait]:
        own = [mark for mark in marks if mark in choice.columns]
        places = np.array([mark - marks.start for mark in own] + [choice.commonest[trait]], float)
        found = np.c_[shares[:, own], 1 - shares[:, own].sum(axis=1)].clip(0)
        return np.where(places == len(marks) - 1, np.nan, places), found
    blank = shares[:, [marks[-1]]]
    values, within = np.array([0.5]), np.ones(1)
    if layout.numbers[trait].start in choice.columns and (blank < 1).any():
        place, known = (
            list(layout.numbers).index(trait),
            np.sum(counts[:, 0] - counts[:, marks[-1]]),
        )
        above = sums["above"][0, :, place][:, choice.cuts[trait]].sum(axis=0) / known
        moments = sums["powers"][0, :, place, :2].sum(axis=0) / known
        values, within = _histogram(cuts := CUTS[choice.cuts[trait]], above, *moments)
        if step := choice.lattices.get(trait):
            values = _on_lattice(values, cuts, step, *layout.in_units(trait))
        values, owners = np.unique(values, return_inverse=True)
        within = np.asarray(np.bincount(owners.ravel(), within.ravel()), float)
    found = np.c_[(1 - blank) * within, blank]
    is_held = found.any(axis=0)
    return np.r_[values, np.nan][is_held], found[:, is_held]


def _histogram(cuts: Array, above: Array, mean: float, square: float) -> tuple[Array, Array]:
    """Return values and shares by bin. In each they follow the beta law with these moments."""
    mean = float(np.clip(mean, 1e-9, 1 - 1e-9))
    total = np.clip(mean * (1 - mean) / max(square - mean**2, 1e-14) - 1, 0.02, 1e8)
    law, edges = stats.beta(mean * total, (1 - mean) * total), np.r_[0, cuts, 1][:, None]
    # Finer towards the ends, so that there are stand-ins far out in the tails.
    ticks = (1 - np.cos(np.linspace(0, np.pi, _QUANTILES + 1))) / 2
    middles, reached = (ticks[1:] + ticks[:-1]) / 2, law.cdf(edges)
    even = edges[:-1] + middles * np.diff(edges, axis=0)
    curved = law.ppf(reached[:-1] + middles * np.diff(reached, axis=0))
    values = np.where(np.diff(reached, axis=0) > 1e-9, curved, even).clip(edges[:-1], edges[1:])
    return values, np.outer(-np.diff(np.r_[1, above, 0]), np.diff(ticks)).clip(0)


def _on_lattice(values: Array, cuts: Array, step: float, low: float, width: float) -> Array:
    """Move each value to the nearest that the number can take between the same two cuts."""
    edges = (low + width * np.r_[0, cuts, 1][:, None]) / step
    last = np.floor(edges + 1e-9)
    first = np.r_[np.ceil(edges[:1] - 1e-9), last[1:-1] + 1]
    return np.asarray(
        (np.round((low + width * values) / step).clip(first, last[1:]) * step - low) / width
    )


def _spans(layout: Layout, choice: Choice) -> tuple[Array, Array]:
    """Spans are drawn evenly. Their weights come from the exposure, where that is in play."""
    count = 1 + sum(column in layout.steps for column in choice.columns)
    return np.arange(count, dtype=float), np.full((layout.arms, count), 1 / count)


def _correlations(layout: Layout, choice: Choice, sums: Blocks, numbers: list[int]) -> Array:
    own = [0, *(layout.numbers[trait].start for trait in numbers)]
    products = sums["products"] if "products" in sums else sums["exposed"][choice.arms]
    moments = (pooled := products.sum(axis=0)[np.ix_(own, own)]) / max(pooled[0, 0], 1e-300)
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    spread = np.sqrt(np.diag(covariance).clip(1e-12))
    shrunk = 0.95 * covariance / np.outer(spread, spread)
    np.fill_diagonal(shrunk, 1)
    return np.asarray(shrunk if np.linalg.eigvalsh(shrunk)[0] > 0 else np.eye(len(spread)))


def weigh(columns: Array, odds: Array, products: Array, people: float) -> Array:
    """Return the weights nearest to the `odds` under which the `columns` have these products.

    They are the odds times exp(z'Λz), where Λ minimises the dual of that problem.
    """
    weights, is_used = np.zeros(len(odds)), odds > 0
    if not products[0, 0] > 0:
        return weights
    z, odds, wanted = columns[is_used], odds[is_used] / odds.sum(), products / products[0, 0]
    spreads, axes = np.linalg.eigh((z.T * odds @ z + wanted) / 2)
    whitening = axes[:, spreads > 1e-13] / np.sqrt(spreads[spreads > 1e-13])
    z, wanted, ridge = z @ whitening, whitening.T @ wanted @ whitening, _RIDGE / people
    prior, rooted = np.log(odds), np.empty_like(z)

    def tilted(tilt: Array) -> tuple[float, Array]:
        scores = prior + np.einsum("ij,ij->i", z @ tilt.reshape(wanted.shape), z)
        return (total := special.logsumexp(scores)), np.exp(scores - total)

    def dual(tilt: Array) -> tuple[float, Array]:
        total, shares = tilted(tilt)
        np.multiply(z, np.sqrt(shares)[:, None], out=rooted)
        slope = (rooted.T @ rooted - wanted).ravel() + ridge * tilt
        return total - tilt @ wanted.ravel() + ridge / 2 * tilt @ tilt, slope

    options = {"maxiter": _MOST_STEPS, "maxcor": 30, "gtol": 0.003 / np.sqrt(people), "ftol": 0}
    found = optimize.minimize(
        dual, np.zeros(wanted.size), jac=True, method="L-BFGS-B", options=options
    )
    weights[is_used] = tilted(found.x)[1] * products[0, 0]
    return weights
