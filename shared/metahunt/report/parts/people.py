"""Who took part: their number, and the first table of a trial's paper."""

from dataclasses import dataclass

import numpy as np

from metahunt.answers.wording import capitalised, figure
from metahunt.report.subject import Subject


@dataclass(frozen=True)
class Line:
    """A numeric feature or one level. `sites` counts those that have values there."""

    label: str
    value: str
    sites: int


def count_people(subject: Subject) -> int | None:
    """Return None if the sites did not say. An agent rounds its count, so the sum is not exact."""
    if population := subject.summary.population:
        return population.people
    sizes = subject.figures.model.sites.sizes
    return None if sizes is None else round(sizes.sum())


def describe_people(subject: Subject) -> list[Line]:
    """Return nothing for a fit whose sites sent no profile."""
    population, lines = subject.summary.population, []
    if population is None:
        return []
    fitted = subject.figures.model.sites
    has_value = fitted.has_value[:, : fitted.n_published]
    for name, cells in subject.figures.points.items():
        label = capitalised(subject.figures.label(name))
        if moments := population.numbers.get(name):
            mean, sd = (figure(value, moments.sd) for value in (moments.mean, moments.sd))
            lines.append(Line(f"{label}, mean (SD)", f"{mean} ({sd})", len(has_value)))
        for level, share in population.shares.get(name, {}).items():
            sites = int(has_value[:, np.array(cells) == level].any(axis=1).sum())
            lines.append(Line(f"{label}: {level}", f"{share:.1%}", sites))
    return lines
