import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from metahunt import Contrast, MetaHunt, MetaHuntWarning, SubgroupMean, ValueAt
from metahunt.errors import InputError
from metahunt.method.functionals import measure
from metahunt.method.sites.checks import check_sites
from metahunt.method.summary.overall import summarise_sites
from tests.method.sites import BASES, RARE, with_errors

CASES = json.loads(Path(__file__).with_name("metafor.json").read_text())["cases"]
GIVEN, _ = with_errors(20, every=2)
PARTS = ("estimate", "lower", "upper", "tau", "i_squared", "q", "p_value")


@pytest.fixture(scope="module")
def model():
    return MetaHunt().fit(**GIVEN)


def classical(estimates, errors, sizes=None, bounds=None):
    F = pd.DataFrame(estimates, [f"s{number}" for number in range(len(estimates))])
    given = np.empty((len(F), 0)), F, None, sizes
    return MetaHunt(bounds=bounds).fit(*given, errors=np.reshape(errors, (-1, 1, 1)))


@pytest.mark.parametrize("name", CASES)
def test_a_classical_meta_analysis_agrees_with_metafor(name):
    case = CASES[name]
    found = classical(case["yi"], np.sqrt(case["vi"])).summary(alpha=case["alpha"])
    for part in PARTS:
        assert getattr(found, part) == pytest.approx(case[part], rel=1e-5, abs=1e-6), part
    for part, expected in case["sites"].items():
        assert_allclose(found.sites[part], expected, rtol=1e-5, atol=1e-6)
    assert_allclose(found.sites["standard_error"] ** 2, case["vi"], rtol=1e-6)


def test_without_errors_it_is_the_plain_t_interval():
    F = GIVEN["F"][:, ~RARE]
    found = MetaHunt().fit(GIVEN["W"], F).summary(alpha=0.1)
    expected = stats.ttest_1samp(F.mean(axis=1), 0).confidence_interval(0.9)
    assert [found.estimate, found.lower, found.upper] == pytest.approx([F.mean(), *expected])
    assert (found.tau, found.i_squared, found.q, found.p_value) == (None,) * 4
    assert found.sites["shrunk"].isna().all()


def test_the_curve_is_the_summary_at_each_point(model):
    curve = model.summary(None)
    for point in (0, 11):
        at_point = model.summary(ValueAt(point))
        for part in (*PARTS, "n_sites"):
            assert getattr(curve, part)[point] == pytest.approx(getattr(at_point, part), rel=1e-5)
        assert_allclose(curve.sites.xs(point, level="point"), at_point.sites, rtol=1e-5)
    assert curve.n_sites.tolist() == [20] * 9 + [10] * 3


def test_a_callable_gets_the_errors_of_the_functional_that_it_equals(model):
    own, named = (
        model.summary(lambda f: f[10] - f[0]),
        model.summary(Contrast(np.eye(12)[10], np.eye(12)[0])),
    )
    assert_allclose(own.sites, named.sites, rtol=1e-5)


def test_sites_without_events_do_not_pull_a_rare_risk_down():
    events = np.array([0, 0, 0, 1, 1, 2, 3, 5] * 2)
    risks = events / 100
    found = classical(risks, np.sqrt(risks * (1 - risks) / 100), [100] * 16, (0, 1)).summary()
    assert found.estimate == pytest.approx(events.sum() / 1600)
    assert found.upper - found.estimate > found.estimate - found.lower  # skewed, as risks are
    assert found.warnings == []


@pytest.mark.study
def test_the_interval_counts_the_error_of_gaps_that_few_sites_filled():
    weights, covered = np.where(RARE, 0.4 / 3, 0.6 / 9), []
    for seed in range(150):
        given, truths = with_errors(60, seed, tau=0, every=12)
        sites = check_sites(**given | {"F": given["F"] - truths + BASES[0]})
        found = summarise_sites(sites, measure("mean", weights), 0.05, [])
        covered.append(found.lower <= BASES[0] @ weights <= found.upper)
    assert np.mean(covered) > 0.87


def test_a_subgroup_that_fewer_than_five_sites_support_is_refused_with_their_number():
    model = MetaHunt().fit(**with_errors(16, every=4)[0])
    with pytest.raises(InputError, match="Only 4 of 16 sites have values"):
        model.summary(SubgroupMean(RARE))
    with pytest.warns(MetaHuntWarning, match="no summary at 3 grid points"):
        assert np.isnan(model.summary(None).estimate).tolist() == RARE.tolist()


@pytest.mark.parametrize(
    ("error", "size", "words"),
    [
        (1e-3, None, 'stated errors would let "s0" outweigh'),
        (1e-3, 100, 'errors are far too small for the stated size at "s0"'),
        (1e-3, 1e6, 'stated size would let "s0" outweigh'),
        (0.1, 1e6, 'size is far too large for the stated errors at "s0"'),
    ],
)
def test_a_site_that_states_tiny_errors_or_a_huge_size_is_named(error, size, words):
    estimates = np.r_[0.3, np.random.default_rng(0).normal(0, 0.1, 11)]
    model = classical(estimates, [error] + [0.1] * 11, size and [size] + [100] * 11)
    with pytest.warns(MetaHuntWarning, match=words):
        model.summary()
