"""Two analyses must not set a few people apart by where they cut a number."""

import numpy as np
import pandas as pd
import pytest

from metahunt.authoring.drafting import grid_of
from metahunt.errors import PolicyError
from metahunt.protocol.analysis.manifest import Analysis

OUTCOMES = [{"column": "score"}, {"column": "died", "levels": [0, 1]}]
FROM_65, FROM_66 = ({"include": {"age": {"min": age}}} for age in (65, 66))


def ward(seed=0):
    """Three people are 65, and three are 95. Every other age from 40 to 89 has eight."""
    ages = np.r_[np.repeat([*range(40, 65), *range(66, 90)], 8), [65] * 3, [95] * 3]
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({"age": ages, "score": random.normal(50, 9, len(ages)).round(3)})
    return rows.assign(died=random.integers(2, size=len(ages)), arm=np.resize([*"ab"], len(ages)))


def cut(*cuts, name="band"):
    return {"features": {name: {"column": "age", "cuts": list(cuts)}}}


def release(site, name, rows, changes, outcome=OUTCOMES[0], **settings):
    asked = {"name": name, "estimand": "mean", "treatment": None, "outcome": outcome}
    asked |= {"features": {}, "covariates": {}, "uncertainty": True} | changes
    grid = grid_of(Analysis(**asked, grid={"size": 12} if asked["features"] else {}))
    site.publish(**asked, grid=grid)
    return site.prepare(rows, name, **settings)


@pytest.mark.parametrize("outcome", OUTCOMES, ids=["number", "event"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (cut(65, 75), cut(66, 75, name="other")),
        (cut(65), cut(65, 66)),
        (cut(65), FROM_66),
        (FROM_65, cut(66)),
        (cut(65, 75), cut(65, 75) | FROM_66),
        (cut(65, 70, 80), {"include": {"age": {"min": 66, "max": 79}}}),
    ],
)
def test_a_cut_near_another_cut_or_a_criterion_is_refused(site, first, second, outcome):
    release(site, "first", ward(), first, outcome)
    with pytest.raises(PolicyError, match="at a cut, these differ by 3 people"):
        release(site, "second", ward(), second, outcome)


@pytest.mark.parametrize("outcome", OUTCOMES, ids=["number", "event"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (cut(65, 75), cut(60, 75)),
        (cut(64.5), cut(65)),
        (cut(65), FROM_65),
        (cut(65, 66), cut(50, 65, 66)),
        ({"features": {"age": {"range": [18, 110]}}}, cut(65, 90)),
    ],
)
def test_cuts_that_set_nobody_or_many_apart_pass(site, first, second, outcome):
    release(site, "first", ward(), first, outcome)
    found = release(site, "second", ward(), second, outcome)
    assert (found.verdicts[-1].status, found.verdicts[-1].finding) == (
        "passed",
        "it was compared with 1 release",
    )


def test_the_same_bands_may_gain_a_few_people_like_any_level(site):
    release(site, "first", ward(), cut(65))
    more = pd.concat([ward(), ward(1)[:20], ward(1)[-2:]])
    assert release(site, "first", more, cut(65)).release.sequence == 2


def test_each_arm_is_compared_too_and_the_operator_can_override(site):
    arms = {"estimand": "arms", "treatment": {"column": "arm", "arms": ["a", "b"]}}
    release(site, "first", ward(), cut(60) | arms)
    with pytest.raises(PolicyError, match="differ by 8 people"):  # of the 16 who are 60 or 61
        release(site, "second", ward(), cut(62) | arms)
    found = release(site, "second", ward(), cut(62) | arms, override="agreed")
    assert found.verdicts[-1].status == "overridden"


def test_people_are_counted_and_not_their_rows(site):
    visits = pd.concat([ward(seed).assign(patient=lambda own: own.index) for seed in range(4)])
    release(site, "first", visits, cut(65), id="patient")
    with pytest.raises(PolicyError, match="differ by 3 people"):
        release(site, "second", visits, cut(66), id="patient")
