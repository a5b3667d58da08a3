"""What a site sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.support.arrays import Array, Indices
from metahunt.totals.layout import COUNTED_TWICE, CUTS, FLOW, LATTICES, Blocks, Layout

_BATCH = 20_000  # people whose columns are held at once
_PENALTY = 0.1


@dataclass(frozen=True, repr=False)  # a repr would put rows into tracebacks and logs
class People:
    """`traits` is (people, traits), with a level as its place and NaN for a blank.

    Numbers run from 0 to 1, and so does the `outcome`, unless it is a rate's count.
    `follow_up` is the time or the exposure.
    """

    traits: Array
    arm: Indices
    outcome: Array
    follow_up: Array


def sums_of(
    layout: Layout,
    people: People,
    weights: Array,
    left_out: Sequence[int] = (0,) * len(FLOW),
    min_level: int = 0,
) -> Array:
    """Return the layout's entries. A release would show no level with under `min_level` people."""
    blocks = layout.zeros()
    blocks["flow"][:] = left_out
    for arm in range(layout.arms):
        members = np.flatnonzero(people.arm == arm)
        for start in range(0, len(members), _BATCH):
            some = members[start : start + _BATCH]
            parts = (
                own[some] for own in (people.traits, people.outcome, people.follow_up, weights)
            )
            for name, part in _of_one_arm(layout, *parts).items():
                blocks[name][np.s_[:, arm] if name in COUNTED_TWICE else arm] += part
    at_level = np.diagonal(blocks["pairs"][0], axis1=1, axis2=2)
    blocks["uncovered"] = at_level * (at_level.sum(axis=0) < min_level)
    return layout.pack(blocks)


def _of_one_arm(layout: Layout, traits: Array, y: Array, time: Array, w: Array) -> Blocks:
    z, found = layout.columns_of(traits), dict[str, Array]()
    marks, counting = (
        z[:, : layout.n_marks],
        np.array([np.ones_like(w), w][: 1 + layout.is_weighted]),
    )
    if layout.times:
        cuts = layout.time_cuts
        found["leave_after"] = counting @ (time[:, None] > cuts)
        found["followed_to"] = counting @ (time[:, None] >= cuts)
        y, steps = y * (time <= cuts[-1]), time[:, None] > cuts[:-1]
        time, cuts = np.minimum(time, cuts[-1]) / cuts[-1], cuts[:-1] / cuts[-1]
        found["event_times"] = (w * y * time) @ np.c_[np.ones_like(w), steps]
    else:
        cuts, steps = np.empty(0), np.empty((len(w), 0), bool)
    # The trustee must see if all but a few share a mean's outcome, or a rate's exposure.
    last = _scattered(time) if layout.kind == "rate" else y * (layout.kind == "mean")
    numbers = np.c_[traits[:, list(layout.numbers)], last][..., None]
    powers = np.cumprod(np.repeat(np.nan_to_num(numbers), 4, axis=2), axis=2)
    numbers[:, -1, 0] = _scattered(last)
    counted = {"above": numbers > CUTS, "at_least": numbers >= CUTS, "powers": powers}
    found |= {name: np.tensordot(counting, cells, 1) for name, cells in counted.items()}
    low, width = np.reshape(list(map(layout.in_units, layout.numbers)), (-1, 2)).T
    in_steps = (low + width * numbers[:, :-1, 0])[..., None] / LATTICES
    found["off_lattice"] = (np.abs(in_steps - in_steps.round()) > 1e-5).sum(axis=0)
    straight = z[:, [own.start for own in layout.numbers.values()]]
    found["beside"] = straight.T @ np.c_[marks, straight]
    if layout.kind != "rate":
        found["products"] = z.T * w @ z
    if "exposed" in layout.shapes:
        # As if each person had a row for every span of time that they enter.
        later = np.maximum(time[:, None] - cuts, 0).T * w @ z
        among_steps = later[np.maximum.outer(*[np.arange(len(cuts))] * 2), 0]
        found["exposed"] = np.block([[z.T * (w * time) @ z, later.T], [later, among_steps]])
    if "unweighted" in layout.shapes:
        entered = np.c_[np.ones_like(w), steps]
        exposure = np.maximum(time[:, None] - np.r_[0, cuts], 0).sum(axis=0)
        found["unweighted"] = np.array(
            [y @ entered, exposure, (y * time) @ entered * len(layout.times[:1])]
        )
    if "margins" in layout.shapes:
        found["margins"] = w @ z
    return found | {
        "pairs": np.array([marks.T * own @ marks for own in counting]),
        "events": counting @ (y > 0) * (layout.kind != "mean"),
        "squared_weights": w @ w,
        "level_outcomes": y @ marks,
        "outcomes": (w * y) @ np.c_[z, steps],
        "spreads": np.array([y * y, y * time, time * time]) @ w * [1, *[layout.kind == "rate"] * 2],
    }


def _scattered(values: Array) -> Array:
    """Spread them from 0 to 1, so that only equal ones stay together, however wide their range."""
    return np.asarray(np.log(values + 1e-12).round(12) * 12345.678 % 1)


def weights_of(layout: Layout, people: People, random: np.random.Generator) -> Array:
    """Return ones, or the overlap weights that compare the arms within this site.

    Exact weights would let a sum be split by site, so each gets a secret factor from `random`.
    """
    if not layout.is_weighted:
        return np.ones(len(people.arm))
    if len(np.unique(people.arm)) < layout.arms:
        return np.zeros(len(people.arm))
    chances = np.maximum(_chances(layout, people), 1e-12)
    exact = 1 / chances[np.arange(len(chances)), people.arm] / (1 / chances).sum(axis=1)
    blurred = exact * random.uniform(0.9, 1.1, len(exact))
    scales = np.bincount(people.arm, exact) / np.bincount(people.arm, blurred)
    return np.asarray(blurred * scales[people.arm])


def _chances(layout: Layout, people: People) -> Array:
    """Each person's chance of each arm, from a logistic model with a light penalty."""
    from sklearn.linear_model import LogisticRegression  # slow to load

    straight = [*range(layout.n_marks), *(own.start for own in layout.numbers.values())]
    batches = np.array_split(people.traits, -(-len(people.arm) // _BATCH))
    columns = np.vstack([layout.columns_of(own)[:, straight] for own in batches])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return np.tile(np.bincount(people.arm) / len(people.arm), (len(people.arm), 1))
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    model = LogisticRegression(C=1 / _PENALTY, solver="newton-cholesky", tol=1e-8)
    return np.asarray(model.fit(columns, people.arm).predict_proba(columns))
