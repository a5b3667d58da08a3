"""Each kind of interval against a brute force, and against its promised coverage."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from metahunt import Contrast, MetaHunt, MetaHuntWarning, SubgroupMean, ValueAt
from tests.method.sites import simulate

W, F = simulate(30)
FOLDS = np.arange(30) % 5
LEFT = np.arange(12) < 5
ALPHA = 0.2
QUERIES = {
    "pointwise": {},
    "mean": {"functional": "mean"},
    "band": {"band": True},
    "kernel": {"adapt": "kernel"},
    "kernel band": {"adapt": "kernel", "band": True},
    "quantile": {"adapt": "quantile"},
    "quantile mean": {"adapt": "quantile", "functional": "mean"},
    "quantile band": {"adapt": "quantile", "band": True},
}


@cache
def coverages(method, conformal):
    """Return, for each query, the share of 25 new sites covered in each of many federations."""
    shares = defaultdict(list)
    # Both 19 and 64 calibration sites make 80% a whole rank, so that the level is exact.
    n_sites, runs = (24, 60) if conformal == "jackknife+" else (64, 100)
    n_bases = 3 if method == "paper" else None
    for seed in range(runs):
        covariates, functions = simulate(n_sites + 25, seed)
        model = MetaHunt(method, n_bases, conformal=conformal, quantile_alpha=ALPHA)
        model.fit(covariates[25:], functions[25:])
        for name, query in QUERIES.items():
            interval = model.predict_interval(covariates[:25], ALPHA, **query)
            truth = functions[:25].mean(axis=1) if "functional" in query else functions[:25]
            inside = (interval.lower <= truth) & (truth <= interval.upper)
            shares[name].append(np.mean(inside.all(axis=1) if "band" in query else inside))
    return shares


@pytest.mark.study
@pytest.mark.parametrize("query", QUERIES)
@pytest.mark.parametrize(
    ("method", "conformal"),
    [
        *(("paper", kind) for kind in ("split", "cross", "cv+", "jackknife+")),
        *(("auto", kind) for kind in ("cross", "split")),
    ],
)
def test_intervals_cover_new_sites_at_their_level(method, conformal, query):
    shares = coverages(method, conformal)[query]
    error = 3 * np.std(shares) / np.sqrt(len(shares))
    # Only a plain split is exact. Folds train on fewer sites, kernels give the target a weight of
    # its own, and the plus methods add the folds' disagreement, so those may cover more.
    room = 0.1 if "kernel" in query else {"split": 0, "cross": 0.03}.get(conformal, 0.1)
    assert 1 - ALPHA - error < np.mean(shares) < 1 - ALPHA + error + room


@pytest.mark.parametrize(("conformal", "groups"), [("cv+", FOLDS), ("jackknife+", np.arange(30))])
@pytest.mark.slow
def test_the_plus_methods_follow_their_definition_with_k_tuned_in_each_fold(conformal, groups):
    lows, highs = [], []
    for group in np.unique(groups):
        rest = groups != group
        model = MetaHunt("paper", conformal="none").fit(W[rest], F[rest], folds=FOLDS[rest])
        residuals = np.abs(F[~rest] - model.predict(W[~rest]))
        lows += list(model.predict([0.3, -0.2]) - residuals)
        highs += list(model.predict([0.3, -0.2]) + residuals)
    interval = (
        MetaHunt("paper", conformal=conformal)
        .fit(W, F, folds=FOLDS)
        .predict_interval([0.3, -0.2], 0.1)
    )
    # With 30 sites at 90%, the ends are the 3rd and the 28th in order.
    assert_allclose(interval.lower[0], np.sort(lows, axis=0)[2], atol=1e-7)
    assert_allclose(interval.upper[0], np.sort(highs, axis=0)[27], atol=1e-7)


def test_kernel_weights_are_the_papers_with_the_target_at_infinity():
    residuals = np.empty(30)
    for fold in range(5):
        model = MetaHunt("paper", n_bases=3).fit(W[fold != FOLDS], F[fold != FOLDS])
        residuals[fold == FOLDS] = np.abs(F - model.predict(W))[fold == FOLDS, 0]
    scaled = W / W.std(axis=0)
    weights = np.exp(-(cdist(scaled[:8], scaled) ** 2) / (2 * np.median(pdist(scaled)) ** 2))
    expected = [
        min(r for r in residuals if row[residuals <= r].sum() >= 0.7 * (row.sum() + 1))
        for row in weights
    ]
    model = MetaHunt("paper", n_bases=3).fit(W, F, folds=FOLDS)
    interval = model.predict_interval(W[:8], 0.3, ValueAt(0), adapt="kernel", bandwidth=1)
    assert_allclose(interval.upper - interval.estimate, expected, atol=1e-7)


def test_a_target_that_the_kernel_finds_alone_is_unbounded():
    with pytest.warns(MetaHuntWarning, match="the kernel finds less"):
        interval = (
            MetaHunt("paper")
            .fit(W, F)
            .predict_interval([[0, 0], [99, 0]], 0.2, "mean", adapt="kernel")
        )
    assert np.isinf(interval.upper).tolist() == [False, True]


@pytest.mark.parametrize("query", [{"adapt": "quantile"}, {"adapt": "kernel", "bandwidth": 0.4}])
@pytest.mark.slow
def test_adaptive_widths_follow_the_noise(query):
    covariates, functions = simulate(300, noise=0)
    # Bounded noise, so that the bases are not noise themselves and swamp the calm sites' residuals.
    functions += 2 * (covariates[:, :1] > 0) * np.random.default_rng(1).uniform(-1, 1, (300, 12))
    model = MetaHunt("paper", n_bases=3, quantile_alpha=ALPHA).fit(covariates, functions)
    interval = model.predict_interval([[-1, 0], [1, 0]], ALPHA, **query)
    calm, noisy = (interval.upper - interval.lower).mean(axis=1)
    assert noisy > 2 * calm


def test_a_band_is_narrow_where_the_sites_agree():
    model = MetaHunt("paper", n_bases=3).fit(W, F * np.where(LEFT, 0.2, 1))
    widths = model.predict_interval(W[:1], 0.2, band=True).upper - model.predict(W[:1])
    assert widths[0, LEFT].max() < widths[0, ~LEFT].mean() / 2


@pytest.mark.parametrize("setting", [{"select_covariates": True}, {"denoise": "cv"}])
@pytest.mark.slow
def test_a_wide_search_never_sees_the_sites_whose_residuals_it_makes(setting):
    model = MetaHunt("paper", n_bases=3, **setting).fit(W, F, folds=FOLDS).model_
    alone = MetaHunt("paper", n_bases=3, conformal="none", **setting)
    for fold, rule in zip(range(5), model.fold_rules, strict=True):
        alone.fit(W[fold != FOLDS], F[fold != FOLDS], folds=FOLDS[fold != FOLDS])
        assert_allclose(rule.predict(W), alone.predict(W), atol=1e-7)


WEIGHTS = np.arange(1.0, 13)


def mean_over(members):
    return lambda values: np.average(values[members], weights=WEIGHTS[members])


@pytest.mark.parametrize("conformal", ["cross", "cv+"])
@pytest.mark.parametrize(
    ("functional", "by_hand"),
    [
        (SubgroupMean(LEFT), mean_over(LEFT)),
        (Contrast(LEFT, ~LEFT), lambda values: mean_over(LEFT)(values) - mean_over(~LEFT)(values)),
        (ValueAt(7), lambda values: values[7]),
    ],
)
def test_a_named_functional_is_its_formula(conformal, functional, by_hand):
    model = MetaHunt("paper", n_bases=3, conformal=conformal).fit(W, F)
    named, called = (model.predict_interval(W, 0.2, f, WEIGHTS) for f in (functional, by_hand))
    assert_allclose([named.lower, named.upper], [called.lower, called.upper])
