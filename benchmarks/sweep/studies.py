"""A simulated study: its analysis, its people, and the function that made their outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from metahunt.support.arrays import Array

KINDS = ("mean", "common risk", "rare risk", "rate", "times")
TIMES = [0.5, 1.0]
_MOST_PEOPLE = 24_000


@dataclass(frozen=True)
class Shape:
    """What analysts vary. `tau` is the sites' spread, on the outcome's additive scale.

    `level` is the control's typical mean, risk or rate, and `strength` the features' part.
    The sites' means of a feature differ by `case_mix` standard deviations.
    """

    kind: str
    level: float
    n_features: int
    sizes: Sequence[int]
    chances: Sequence[float] = (1.0,)
    widest: float = 3
    correlation: float = 0.3
    tau: float = 0.0
    strength: float = 0.8
    effect: float = -0.3
    is_confounded: bool = False
    case_mix: float = 0.2


def random_shape(random: np.random.Generator, kind: str, most_sites: int) -> Shape:
    n_sites = round(np.exp(random.uniform(np.log(5), np.log(most_sites))))
    usual = min(np.exp(random.uniform(np.log(150), np.log(900))), _MOST_PEOPLE / n_sites / 1.2)
    chances = [[1.0], [0.5, 0.5], [1 / 3, 2 / 3], [0.5, 0.25, 0.25]][random.integers(4)]
    levels = {"mean": 0.0, "common risk": 0.3, "rare risk": 0.04, "rate": 0.6, "times": 0.3}
    return Shape(
        kind,
        levels[kind] * random.uniform(0.6, 1.4),
        int(random.integers(16)),
        (usual * random.lognormal(0, 0.6, n_sites)).astype(int).clip(40).tolist(),
        chances,
        widest=random.uniform(1, 5),
        correlation=random.uniform(0, 0.5),
        tau=random.choice([0, 0.1, 0.25]),
        strength=random.uniform(0.4, 1),
        is_confounded=len(chances) == 2 and random.random() < 0.3,
    )


@dataclass(frozen=True)
class Trial:
    """`scales` has each number's mean and sd, and `effects` the coefficients of `terms`."""

    shape: Shape
    features: dict[str, dict[str, Any]]
    people: pd.DataFrame
    scales: dict[str, tuple[float, float]]
    effects: Array

    @property
    def arms(self) -> list[str]:
        return list("ABC"[: len(self.shape.chances)])

    @property
    def analysis(self) -> dict[str, Any]:
        """With the default grid."""
        shape, binary = self.shape, {"levels": ["0", "1"]}
        outcomes: dict[str, dict[str, Any]] = {"mean": {}, "rate": {"exposure": "time"}}
        outcomes["times"] = binary | {"time": "time", "times": TIMES}
        found = {
            "name": "sweep",
            "estimand": "mean",
            "uncertainty": True,
            "features": self.features,
        }
        found["outcome"] = {"column": "y", **outcomes.get(shape.kind, binary)}
        if self.arms[1:]:
            chances = None if shape.is_confounded else list(shape.chances)
            treatment = {"column": "arm", "arms": self.arms, "propensity": chances}
            found |= {"estimand": "arms", "treatment": treatment}
        return found

    def terms(self, people: pd.DataFrame) -> Array:
        """A line and a mild curve for each number, and a column for each later level."""
        columns = [np.empty((len(people), 0))]
        for name, spec in self.features.items():
            if "levels" in spec:
                columns.append(people[[name]].to_numpy() == np.array(spec["levels"][1:]))
            else:
                z = (people[name].to_numpy() - self.scales[name][0]) / self.scales[name][1]
                columns.append(np.column_stack([z, np.hypot(1, z)]))
        return np.hstack(columns, dtype=np.float64)

    def linear(self, people: pd.DataFrame) -> Array:
        """Return the additive predictor at a typical site."""
        shape, own = self.shape, self.terms(self.people) @ self.effects
        start = logit(shape.level) if "risk" in shape.kind else np.log(shape.level or 1)
        # A skewed outcome's mean lies above its typical value.
        start -= own.mean() + own.var() / 2 * (shape.kind != "mean") * (1 - min(2 * shape.level, 1))
        treated = (people["arm"] != "A").to_numpy()
        return np.asarray(start + self.terms(people) @ self.effects + shape.effect * treated)

    def mean_at(self, linear: Array) -> Array:
        """Return the mean, the rate, or the risk by the last time."""
        if self.shape.kind in ("rate", "times"):
            rate = np.exp(linear)
            return rate if self.shape.kind == "rate" else 1 - np.exp(-rate * TIMES[-1])
        return linear if self.shape.kind == "mean" else np.asarray(expit(linear))

    def over_sites(self, linear: Array) -> Array:
        """Return each person's mean, averaged over all sites that there could be."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        means = self.mean_at(linear[:, None] + self.shape.tau * nodes)
        return np.asarray(np.average(means, axis=1, weights=weights))

    def truth(self, people: pd.DataFrame) -> Array:
        return self.over_sites(self.linear(people))


def simulate(shape: Shape, random: np.random.Generator) -> Trial:
    site = np.repeat(np.arange(len(shape.sizes)), shape.sizes)
    people, features = pd.DataFrame({"site": [f"s{number}" for number in site]}), {}
    common = random.standard_normal(len(site)) * np.sqrt(shape.correlation)
    for name in (f"x{number}" for number in range(shape.n_features)):
        latent = common * random.choice([1, 1, -1])
        latent += random.standard_normal(len(site)) * np.sqrt(1 - shape.correlation)
        latent += shape.case_mix * random.standard_normal(len(shape.sizes))[site]
        is_number = name == "x0" or (name != "x1" and random.random() < 0.55)
        people[name], features[name] = (_number if is_number else _levels)(latent, shape, random)
    numbers = [name for name, spec in features.items() if "range" in spec]
    scales = {name: (people[name].mean(), people[name].std()) for name in numbers}
    people["arm"] = "A"
    terms = Trial(shape, features, people, scales, np.empty(0)).terms(people)
    effects = random.standard_normal(terms.shape[1]) * _sizes_of_effects(features)
    effects *= shape.strength / ((terms @ effects).std() or 1)
    trial = Trial(shape, features, people, scales, effects)

    people["arm"] = random.choice(trial.arms, len(site), p=shape.chances)
    if shape.is_confounded:
        pull = logit(shape.chances[1]) + 0.5 * (terms @ effects - (terms @ effects).mean())
        people["arm"] = np.where(random.random(len(site)) < expit(pull), "B", "A")
    linear = trial.linear(people) + shape.tau * random.standard_normal(len(shape.sizes))[site]
    people["y"], people["time"] = _outcomes(trial, linear, random)
    return trial


def _number(latent: Array, shape: Shape, random: np.random.Generator) -> tuple[Array, Any]:
    """Normal, skewed or even. A range that is too wide still starts at 0 if the values do."""
    law = random.integers(3)
    values = [60 + 12 * latent, 20 * np.exp(0.5 * latent), 100 * ndtr(latent)][law].round(1)
    slack, below = np.ptp(values) * (random.uniform(1, shape.widest) - 1), random.uniform(0.2, 0.8)
    low = values.min() - below * slack
    low = max(low, 0) if law else low
    return values, {
        "range": [float(np.floor(low)), float(np.ceil(low + np.ptp(values) + slack + 1))]
    }


def _levels(latent: Array, shape: Shape, random: np.random.Generator) -> tuple[Array, Any]:
    """The first two levels are common, and the last of three or more may be rare."""
    shares = random.uniform(1, 3, random.choice([2, 2, 3, 4]))
    if len(shares) > 2 and random.random() < 0.5:
        shares[-1] = random.uniform(0.01, 0.04) * shares.sum()
    levels = list("abcd"[: len(shares)])
    places = np.searchsorted(shares.cumsum() / shares.sum(), ndtr(latent)).clip(max=len(shares) - 1)
    return np.array(levels)[places], {"levels": levels}


def _sizes_of_effects(features: dict[str, dict[str, Any]]) -> Array:
    each = (
        [1.5] * (len(own["levels"]) - 1) if "levels" in own else [1, 0.5]
        for own in features.values()
    )
    return np.array([size for own in each for size in own])


def _outcomes(trial: Trial, linear: Array, random: np.random.Generator) -> tuple[Array, Array]:
    kind, count = trial.shape.kind, len(linear)
    time = random.uniform(0.3, 2, count).round(3)
    if kind == "mean":
        return (linear + random.standard_normal(count)).round(3), time
    if kind == "rate":
        return random.poisson(np.exp(linear) * time).astype(float), time
    if kind == "times":
        end = np.minimum(random.exponential(3, count), 1.5)
        event = random.exponential(np.exp(-linear))
        return (event < end).astype(int), np.minimum(event, end).round(4) + 1e-4
    return (random.random(count) < expit(linear)).astype(int), time
