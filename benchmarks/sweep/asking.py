"""What an analyst would ask of a study, with the truth and the pooled rows' answer to each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.sweep.studies import TIMES, Trial
from metahunt.method import links
from metahunt.support.arrays import Array

_MOST_PEOPLE = 6000


@dataclass(frozen=True)
class Asked:
    """Each side is the people that it stands for, in their arm. `population` is sent with it."""

    topic: str
    functional: Any
    sides: list[pd.DataFrame]
    population: pd.DataFrame | None = None

    def of(self, function: Callable[[pd.DataFrame], Array]) -> float:
        first, *others = (float(function(people).mean()) for people in self.sides)
        return first - sum(others)


def questions(trial: Trial, random: np.random.Generator) -> Iterator[Asked]:
    everyone = trial.people.sample(min(len(trial.people), 4 * _MOST_PEOPLE), random_state=random)

    def side(arm: str, among: pd.DataFrame, **conditions: Any) -> tuple[Any, pd.DataFrame]:
        """Set the conditions for everyone, as a summary does."""
        people = among.assign(arm=arm)
        for name, condition in conditions.items():
            if isinstance(condition, dict):
                inside = among[name].between(condition.get("min", -1e9), condition.get("max", 1e9))
                condition = random.permutation(np.resize(among[name][inside], len(among)))
            people[name] = condition
        stratum: dict[str, Any] = {"arm": arm} if trial.arms[1:] else {}
        stratum |= {"time": TIMES[-1]} if trial.shape.kind == "times" else {}
        return stratum | conditions, people

    def asked(topic: str, *sides: tuple[Any, pd.DataFrame], population: Any = None) -> Asked:
        functional = dict(zip(("subgroup", "versus"), (own for own, _ in sides), strict=False))
        return Asked(
            topic, functional if sides[0][0] else "mean", [p for _, p in sides], population
        )

    for arm in trial.arms:
        yield asked("overall", side(arm, everyone))
    for arm in trial.arms[1:]:
        yield asked("an arm's effect", side(arm, everyone), side("A", everyone))
    if not trial.features:
        return
    high, low = {"min": everyone["x0"].quantile(0.8)}, {"max": everyone["x0"].quantile(0.3)}
    yield asked("a range of a number", side("A", everyone, x0=high))
    yield asked("a range of a number", side("A", everyone, x0=low))
    for arm in trial.arms[-1:] if trial.arms[1:] else ():
        yield asked("an effect in a subgroup", *(side(a, everyone, x0=high) for a in (arm, "A")))
    if "x1" in trial.features:
        yield asked("a level", side("A", everyone, x1=trial.features["x1"]["levels"][-1]))
        yield asked("two levels", side("A", everyone, x1="b"), side("A", everyone, x1="a"))
    person = everyone.iloc[:1].assign(arm="A")
    point = side("A", person)[0] | person[list(trial.features)].to_dict("records")[0]
    yield Asked("one person", {"at": point}, [person])
    tilt = np.exp(0.6 * (everyone["x0"].rank(pct=True) - 0.5) * 12**0.5)
    others = everyone.sample(_MOST_PEOPLE, replace=True, weights=tilt, random_state=random)
    yield asked("other people", side("A", others), population=others)


def pooled_model(trial: Trial, rows: pd.DataFrame) -> Callable[[pd.DataFrame], Array]:
    """Fit the very model that made the rows, with a term for each site. Return its function.

    Sites count as in a random-effects summary that knew how much they differ.
    """
    kind = trial.shape.kind
    link: links.Link = "identity" if kind == "mean" else "logit" if "risk" in kind else "log"
    site = pd.factorize(rows["site"])[0]

    def columns(people: pd.DataFrame) -> Array:
        return np.hstack([trial.terms(people), people[["arm"]].to_numpy() == trial.arms[1:]])

    design = np.hstack([np.eye(site.max() + 1)[site], np.ones((len(site), 1)), columns(rows)])
    offset = np.log(rows["time"].to_numpy()) * (link == "log")
    between = 1 / max(trial.shape.tau, 1e-3) ** 2
    penalty = np.diag(np.where(np.arange(design.shape[1]) <= site.max(), between, 1e-2))
    found = links.regress(
        link, design, offset, rows["y"].to_numpy(float), np.ones(len(site)), penalty
    )
    start, slopes = found[0][site.max() + 1], found[0][site.max() + 2 :]
    return lambda people: trial.over_sites(start + columns(people) @ slopes)


def standard_errors_off(found: Any, reference: float) -> float:
    """Measure by the arm of the 95% interval that points to the reference."""
    end = found.lower if reference < found.estimate else found.upper
    reach = np.inf if end is None else abs(end - found.estimate)
    return float((found.estimate - reference) * 1.96 / max(reach, 1e-300))
