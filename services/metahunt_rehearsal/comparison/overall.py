"""The federation's overall answer, beside the plain answer of the pooled rows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from metahunt.answers.sections.follow_up import follow_up
from metahunt.client import Client
from metahunt.populations.strata import Strata, answer_each
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.protocol.api import Summary
from metahunt.support.arrays import Array, Mask
from metahunt.target.scores import Ends, difference
from metahunt_rehearsal.comparison.pooled import Pool, arm_means


@dataclass(frozen=True)
class Compared:
    """Each is an estimate and its 95% interval, or None where there is none."""

    functional: NamedFunctional
    federation: tuple[float, float | None, float | None] | None
    pooled_same_sites: Ends | None
    pooled_all_sites: Ends | None
    totals: Ends | None = None


def up_to_the_leading_time(client: Client, manifest: Manifest, people: int | None) -> Manifest:
    """Comparisons are made at the last time, so drop any after the one that a page leads with."""
    lead = follow_up(Strata.of(manifest), partial(_summary, client, manifest), people).lead
    times = [time for time in manifest.outcome.times or () if lead is not None and time <= lead]
    outcome = manifest.outcome.model_copy(update={"times": times})
    return manifest.model_copy(update={"outcome": outcome}) if times else manifest


def compare_overall(
    client: Client, manifest: Manifest, pool: Pool, takes_part: Mask, has_totals: bool = False
) -> list[Compared]:
    """Ask for each arm and each difference, at the last time."""
    strata, pools = Strata.of(manifest), (pool.among(takes_part[pool.site]), pool)
    means = [arm_means(manifest, own) for own in pools]
    questions: list[Any] = [
        asked
        for asked in (strata.questions("difference") if strata else [])
        if not strata.time
        or (asked.subgroup or {})[strata.time] == (manifest.outcome.times or [0])[-1]
    ] or ["mean"]
    found = []
    for answer in answer_each(questions, partial(_summary, client, manifest)):
        asked, summary = answer.functional, answer.found
        arm = is_compared = int(manifest.estimand == "cate")
        if strata.arm:
            arm = strata.arms.index(str((asked.subgroup or {})[strata.arm]))
            is_compared = bool(asked.versus)
        ours: Any = (summary.estimate, summary.lower, summary.upper) if summary else None
        same, everyone = (_ends(pooled, arm, is_compared) for pooled in means)
        (total,) = (
            answer_each([asked], partial(client.total, manifest.name)) if has_totals else [None]
        )
        summed = (own.estimate, own.lower, own.upper) if (own := total and total.found) else None
        found.append(Compared(asked, ours, same, everyone, summed))
    return found


def _summary(client: Client, manifest: Manifest, functional: Any) -> Summary:
    return client.summary(manifest.name, functional)


def _ends(means: Array, arm: int, is_compared: int) -> Ends | None:
    own, control = (tuple(means[place].tolist()) for place in (arm, 0))
    ends = difference(own, control) if is_compared else own
    return ends if np.isfinite(ends).all() else None
