"""The bars for naming wrong sites, on real agents' releases."""

import pytest

from benchmarks.runner import Study
from benchmarks.wrong_sites import COPY, HONEST, share_told, shares_named

pytestmark = pytest.mark.study


def test_each_kind_of_wrong_site_is_named_among_seven_and_honest_ones_are_not(tmp_path):
    study = Study(tmp_path, False, 1)
    faults = {
        "a mean": ["outcome times 5", "weight in pounds", COPY],
        "a risk of 10%": ["reversed event"],
        "arms 1 sd apart": ["swapped arms"],
    }
    for name, own in faults.items():
        assert shares_named(study, name, HONEST, 7, 80, 60)[1] <= 0.05, name
        for fault in own:
            named, others = shares_named(study, name, fault, 7, 80, 40)
            assert named >= 0.9, fault
            assert others <= 0.05, fault


def test_the_analyst_is_told_of_poor_overlap_and_not_of_mild_confounding(tmp_path):
    study = Study(tmp_path, False, 1)
    assert share_told(study, "means, arms", 0.5, 20, 20, old=False) <= 0.05
    assert share_told(study, "means, arms", 2.5, 20, 20, old=False) >= 0.95
