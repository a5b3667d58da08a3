"""Intervals for a new site's true value."""

import numpy as np
import pytest
from scipy import integrate, stats

from metahunt import MetaHunt, SubgroupMean, ValueAt
from metahunt.errors import InputError
from tests.method.sites import RARE, with_errors

GIVEN, _ = with_errors(8)


@pytest.fixture(scope="module")
def model():
    return MetaHunt().fit(**GIVEN)


@pytest.mark.parametrize(("n_sites", "tau"), [(5, 1), (12, 0), (300, 0), (300, 30)])
def test_it_is_the_posterior_predictive_interval_by_numerical_integration(n_sites, tau):
    random = np.random.default_rng(n_sites)
    errors = random.uniform(0.5, 2, n_sites)
    y, folds = random.normal(0, np.hypot(tau, errors)), np.arange(n_sites) % 5
    model = MetaHunt().fit(
        np.empty((n_sites, 0)), y[:, None], folds=folds, errors=errors[:, None, None]
    )
    found = model.predict_interval([{}], 0.1, "mean", cover="truth")
    residuals, shares = np.subtract(*model.model_.calibration)[:, 0], model.contributions([{}])[0]
    logs = np.linspace(-14, 22, 6001)[:, None]
    spreads = np.sqrt(np.exp(logs) + errors[model.model_.held_out_sites] ** 2)
    density = stats.norm.logpdf(residuals, 0, spreads).sum(axis=1) + logs[:, 0]
    density = np.exp(density - density.max())
    predictive = np.sqrt(np.exp(logs[:, 0]) + (np.exp(logs) + errors**2) @ shares**2)
    inside = 2 * stats.norm.cdf((found.upper - found.estimate) / predictive) - 1
    coverage = integrate.simpson(inside * density) / integrate.simpson(density)
    assert coverage == pytest.approx(0.9, abs=1e-3)


@pytest.mark.study
def test_it_covers_true_curves_and_is_shorter_than_the_conformal_interval():
    covered, ratios = [], []
    for seed in range(8):
        given, truths = with_errors(140, seed, tau=0.1)
        model = MetaHunt().fit(**{name: part[100:] for name, part in given.items()})
        true, own = (
            model.predict_interval(given["W"][:100], cover=c) for c in ("truth", "estimate")
        )
        covered.append(np.mean((true.lower <= truths[:100]) & (truths[:100] <= true.upper)))
        ratios.append(np.mean(true.upper - true.lower) / np.mean(own.upper - own.lower))
    assert np.mean(covered) > 0.93
    assert np.mean(ratios) < 0.6


def test_an_unbounded_conformal_interval_points_to_it(model):
    (warnings,) = model.predict_interval([[0.0]], functional="mean").warnings
    assert "An interval for the true value is bounded here" in warnings[0]
    curve = model.predict_interval([[0.0]], cover="truth")
    assert np.isfinite(curve.upper).all()
    assert (curve.warnings, curve.sites_needed) == ([[]], None)
    at_point = model.predict_interval([[0.0]], functional=ValueAt(3), cover="truth")
    assert at_point.upper[0] == pytest.approx(curve.upper[0, 3], rel=1e-5)


def test_it_needs_five_sites_with_values():
    few = MetaHunt().fit(**with_errors(4)[0]).predict_interval([[0.0]], cover="truth")
    assert (np.isinf(few.upper).all(), few.sites_needed) == (True, 5)
    model = MetaHunt().fit(**with_errors(12, every=4)[0])
    assert (
        np.isinf(model.predict_interval([[0.0]], cover="truth").upper[0]).tolist() == RARE.tolist()
    )
    with pytest.raises(InputError, match="Only 3 of 12 sites"):
        model.predict_interval([[0.0]], functional=SubgroupMean(RARE), cover="truth")


def test_what_it_cannot_serve_is_refused_with_the_remedy(model):
    with pytest.raises(InputError, match="uncertainty = true"):
        MetaHunt().fit(GIVEN["W"], GIVEN["F"]).predict_interval([[0.0]], cover="truth")
    with pytest.raises(InputError, match="band and adapt are conformal"):
        model.predict_interval([[0.0]], band=True, cover="truth")
    with pytest.raises(InputError, match="nobody knows their true values"):
        model.evaluate(cover="truth")
