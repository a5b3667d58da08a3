"""What a hazard ratio needs: each arm's events, over those that the site's own hazard expects."""

from dataclasses import replace

import numpy as np

from metahunt.learners.survival import expected_events
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.release import Hazards
from metahunt.support.arrays import Array, Mask
from metahunt_site.data.gaps import gaps_of
from metahunt_site.data.learning.choosing import learn
from metahunt_site.disclosure.policy import Policy

_LEAST_EXPOSURE = 1e-9  # of one who left before the first event


def learn_hazards(
    rows: Rows, kept: Mask, manifest: Manifest, learner: str, policy: Policy, secret: bytes
) -> list[Hazards]:
    """`kept` are the rows on which values by features may rest. Without events, return none."""
    died, arm = rows.statuses[-1], rows.treated.astype(np.intp)
    if not (manifest.of_hazards() and died.any()):
        return []
    time = np.minimum(rows.follow_up, max(manifest.outcome.times or [0]))
    exposure = np.maximum(expected_events(time, died, arm), _LEAST_EXPOSURE)
    served = np.isin(arm, np.flatnonzero(np.bincount(arm) >= policy.min_arm))
    found = []
    for asked in manifest.of_hazards():
        traits = rows.table[:, 2 : len(asked.columns) - 1]
        table = np.column_stack([died, arm, traits, exposure])
        everyone = replace(rows, table=table, question=asked, written={})
        members = kept if asked.features else served
        if len(np.unique(arm[members])) < 2:
            break
        own = everyone.of(members)
        learnt = learn(own, asked, learner, policy, secret, everyone)
        gaps = gaps_of(own, asked, policy, policy.min_level // 2)[0]
        if gaps.all() or not len(learnt.values):
            break
        learnt.values[gaps], learnt.errors[:, gaps] = np.nan, 0
        events = _worth(np.bincount(arm[members], exposure[members]).astype(float))
        found.append(Hazards(values=learnt.listed, errors=learnt.curves, events=events))
    return found


def _worth(expected: Array) -> float:
    """Weighed by this, the sites' rates give Mantel and Haenszel's ratio, which is near Cox's."""
    expected = expected[expected > 0]
    return float(f"{len(expected) ** 2 / np.sum(1 / expected):.2g}")
