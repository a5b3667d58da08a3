"""Who took part: the first table of a trial's paper."""

from dataclasses import dataclass

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.words.wording import capitalised, figure


@dataclass(frozen=True)
class Line:
    """A numeric feature or one level. `sites` counts those that have values there."""

    label: str
    value: str
    sites: int


def describe_people(fit: Fit) -> list[Line]:
    """Return nothing for a fit whose sites sent no profile."""
    population, lines = fit.found.population, []
    if population is None:
        return []
    fitted = fit.model.sites
    has_value = fitted.has_value[:, : fitted.n_published]
    for name, cells in fit.subject.points.items():
        label = capitalised(fit.subject.label(name))
        if moments := population.numbers.get(name):
            mean, sd = (figure(value, moments.sd) for value in (moments.mean, moments.sd))
            lines.append(Line(f"{label}, mean (SD)", f"{mean} ({sd})", len(has_value)))
        for level, share in population.shares.get(name, {}).items():
            sites = int(has_value[:, np.array(cells) == level].any(axis=1).sum())
            lines.append(
                Line(f"{label}: {fit.subject.terms.level(name, level)}", f"{share:.1%}", sites)
            )
    return lines
