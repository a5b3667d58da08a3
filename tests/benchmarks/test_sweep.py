"""The sweep and its companions, at their quick size."""

import numpy as np
import pytest

from benchmarks.runner import Study
from benchmarks.sweep import __main__ as sweep
from benchmarks.sweep import risks, small_arms

pytestmark = pytest.mark.study


def test_ordinary_studies_get_no_confident_wrong_answer(tmp_path):
    """The bar of 1% needs over 100 answers. Coverage is allowed two errors of the simulation."""
    answers = sweep.measure(Study(tmp_path, True, 1), 15, 10)
    found = sweep.scores(answers)
    assert found["holds the truth"] > sweep.COVERS - 2 * (0.05 / len(answers)) ** 0.5
    assert max(found["far from the truth"], found["far from the rows"]) <= sweep.MOST_FAR_OFF
    assert found["refused"] + found["warned"] < 0.3


def test_risks_with_many_features_are_those_of_the_rows(stroke, tmp_path):
    found = risks.measure(Study(tmp_path, True, 1), stroke)
    simulated, real = (risks.figures(own) for own in found.values())
    assert simulated["overall, less the rows'"] < 0.004
    assert simulated["R² ratio"] > 0.92
    for own in (simulated, real):
        assert (own["contrasts held"], own["their gap, in its errors"] < 1.5) == (1, True)
        assert 0.5 < own["`at` near 1%"][1] < 2
        assert 0.8 < own["`at` near 25%"][1] < 1.25


def test_small_arms_show_no_subgroup_effect(tmp_path):
    """Four trials tell a bias of one standard error from none."""
    off = small_arms.measure(Study(tmp_path, True, 1), 4)[:, 1]
    assert np.abs(off.mean(axis=(0, 2))).max() < 1


def test_a_curve_that_the_sites_all_but_straightened_does_not_run_wild():
    """A skewed number has a far too wide range. Its curve, if trusted, costs a third of R²."""
    ours, theirs = risks.simulated(13, 0.2, 1)["explained"]
    assert ours / theirs > 0.85
