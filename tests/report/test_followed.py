"""The time that a page leads with."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from metahunt.answers.sections.follow_up import FollowUp, follow_up
from metahunt.errors import InputError
from metahunt.populations.strata import Strata

TIMES = (1.0, 2.0, 3.0)


def summaries(by_arm):
    """Each arm has, at each time, its risk and the people that its 10 sites are worth."""

    def ask(functional):
        own = functional.subgroup
        risk, people = by_arm[own["arm"]][TIMES.index(own["year"])]
        if not people:
            raise InputError("Too few.", code="too_few_sites")
        errors = np.full(10, np.sqrt(risk * (1 - risk) / (people / 10)))
        return SimpleNamespace(
            estimate=risk, n_sites=10, sites=pd.DataFrame({"standard_error": errors})
        )

    return ask


@pytest.mark.parametrize(
    ("last", "people", "expected"),
    [
        ((0.3, 1500), 4000, FollowUp(3)),
        ((0.3, 300), 4000, FollowUp(2, (3,))),  # most were censored
        ((0.97, 1500), 4000, FollowUp(2, (3,))),  # few are left without the event
        ((0.3, 0), 4000, FollowUp(2, (3,))),  # one arm has no value
        ((0.3, 1500), 400_000, FollowUp(1, TIMES)),
    ],
)
def test_the_last_time_with_enough_followed_in_every_arm_leads(last, people, expected):
    early = [(0.1, 2000), (0.2, 1900)]
    ask = summaries({"usual": [*early, (0.3, 1500)], "new": [*early, last]})
    assert follow_up(Strata("arm", "year", ("usual", "new"), TIMES), ask, people) == expected


def test_no_events_are_no_sign_that_few_were_followed():
    ask = summaries({"usual": [(0, 2000), (0.001, 2000), (0.002, 2000)]})
    assert follow_up(Strata("arm", "year", ("usual",), TIMES), ask, 2000) == FollowUp(3)
