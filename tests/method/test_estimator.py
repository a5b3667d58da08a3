import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from metahunt import MetaHunt, MetaHuntWarning, SubgroupMean, ValueAt
from metahunt.errors import InputError
from metahunt.method.intervals.conformal import calibrate, predict_interval
from metahunt.method.options import IntervalOptions
from metahunt.method.storage import dump_model, load_model
from tests.method.sites import BASES, seeds, simulate

W, F = simulate(40)


def test_scikit_learns_conventions_hold():
    model = MetaHunt(method="paper", n_bases=np.int64(3), bounds=(-9, 9))
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        model.predict(W)
    assert model.fit(W, F) is model
    assert (model.n_bases_, model.bases_.shape, model.weights_.shape) == (3, (3, 12), (40, 3))


@given(seeds)
@pytest.mark.slow
def test_noiseless_pure_sites_are_recovered_exactly(random):
    weights = np.vstack([np.eye(3), random.dirichlet([1, 1, 1], 37)])
    model = MetaHunt("paper", n_bases=3, denoise=False).fit(W, weights @ BASES)
    assert_allclose(model.bases_, BASES[model.selected_], atol=1e-12)
    assert_allclose(model.weights_, weights[:, model.selected_], atol=1e-10)


@given(seeds)
@pytest.mark.slow
def test_the_order_of_sites_and_grid_points_does_not_matter(random):
    W, F = simulate(40, seed=random)
    sites, points, folds = random.permutation(40), random.permutation(12), np.arange(40) % 5
    first = MetaHunt("paper").fit(W, F, folds=folds).predict_interval(W[:3])
    second = MetaHunt("paper").fit(W[sites], F[sites][:, points], folds=folds[sites])
    assert_allclose(second.predict_interval(W[:3]).upper, first.upper[:, points], atol=1e-7)


@pytest.mark.slow
def test_a_split_tunes_and_fits_without_its_calibration_sites():
    spoilt = np.vstack([F[:30], F[30:] + 50])
    fits = [MetaHunt(conformal="split").fit(W, f, calibration=range(30, 40)) for f in (F, spoilt)]
    assert fits[0].cv_error_ == pytest.approx(fits[1].cv_error_)
    assert_allclose(fits[0].predict(W), fits[1].predict(W), atol=1e-7)


def test_target_weights_and_callables_agree_with_the_pointwise_interval():
    model = MetaHunt().fit(W, F)
    pointwise = model.predict_interval(W[:2])
    weighted = model.predict_interval(W[:2], functional="mean", target_weights=7 * np.eye(12)[4])
    called = model.predict_interval(W[:2], functional=lambda values: values[4])
    assert_allclose([weighted.lower, called.lower], [pointwise.lower[:, 4]] * 2)


def test_a_point_without_weight_is_predicted_and_moves_nothing():
    extended = MetaHunt().fit(W, np.column_stack([F, 1e6 * F[:, 0]]), grid_weights=[2] * 12 + [0])
    expected = MetaHunt().fit(W, F).predict(W)
    assert_allclose(extended.predict(W), np.column_stack([expected, 1e6 * expected[:, 0]]))


@pytest.mark.parametrize(("conformal", "needed"), [("cross", 19), ("split", 62)])
@pytest.mark.slow
def test_too_few_sites_give_an_unbounded_interval_and_the_number_needed(conformal, needed):
    def interval(n_sites):
        model = MetaHunt(n_bases=2, conformal=conformal, bounds=(-9, 9)).fit(*simulate(n_sites))
        return model.predict_interval([0, 0], functional="mean")

    with pytest.warns(MetaHuntWarning, match=f"needs {needed} sites"):
        short = interval(needed - 1)
    assert (short.lower[0], short.upper[0], short.sites_needed) == (-np.inf, np.inf, needed)
    assert np.isfinite(interval(needed).upper[0])


def test_bounds_clip_estimates_and_ends():
    free, held = MetaHunt().fit(W, F), MetaHunt(bounds=(-1, 1)).fit(W, F)
    assert_allclose(held.predict(W), free.predict(W).clip(-1, 1))
    interval = held.predict_interval(W)
    assert (interval.lower.min(), interval.upper.max()) == (-1, 1)


def test_levels_act_as_indicators_and_columns_are_matched_by_name():
    frame = pd.DataFrame({"bed count": W[:, 0], "kind": pd.Categorical(list("abcd") * 10)})
    indicators = np.column_stack([W[:, 0], pd.get_dummies(frame["kind"], drop_first=True)])
    expected = MetaHunt("paper", n_bases=3).fit(indicators, F).predict(indicators)
    model = MetaHunt("paper", n_bases=3).fit(frame, F)
    assert_allclose(model.predict(frame[["kind", "bed count"]]), expected, atol=1e-7)
    for one in (frame.iloc[0], frame.iloc[0].to_dict(), [frame.iloc[0].to_dict()], [W[0, 0], "a"]):
        assert_allclose(model.predict(one), expected[:1], atol=1e-7)
    with pytest.raises(InputError, match=r'W0\["kind"\]\[0\] is "z", a level that no site has'):
        model.predict({"bed count": 0, "kind": "z"})
    with pytest.raises(InputError, match=r"lacks \['kind'\]"):
        model.predict({"bed count": 0})


@pytest.mark.parametrize("conformal", ["split", "cross"])
def test_a_stored_model_gives_the_same_intervals(conformal):
    model = MetaHunt(conformal=conformal, bounds=(-2, 4)).fit(W, F)
    stored = load_model(dump_model(model.model_))
    restored = predict_interval(stored, W, calibrate(stored, IntervalOptions(alpha=0.2)))
    assert_array_equal(restored.upper, model.predict_interval(W, 0.2).upper)


def with_entry(array, index, value):
    changed = np.array(array, dtype=float)
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"F": with_entry(F, (3, 5), np.nan)}, r"F\[3, 5\] is NaN"),
        ({}, {"W": with_entry(W, (7, 1), np.nan)}, r'W\["1"\]\[7\] is missing'),
        ({}, {"W": with_entry(W, (7, 1), np.inf)}, r'W\["1"\]\[7\] is not a finite'),
        ({}, {"W": pd.DataFrame({"a": ["n/a", *W[1:, 0]]})}, r'W\["a"\]\[0\] is not a finite'),
        ({}, {"F": [["x", *F[0, 1:]], *F[1:]]}, r"F\[0, 0\] is not a number"),
        ({}, {"W": pd.DataFrame(W), "F": pd.DataFrame(F)[::-1]}, "different orders"),
        ({}, {"folds": [[0, 1]] + [0] * 39}, "flat list"),
        ({}, {"W": W[:-1]}, "W has 39 rows and F has 40"),
        ({}, {"W": W[:1], "F": F[:1]}, "at least 2"),
        ({}, {"F": F[0]}, "F must be a table"),
        ({}, {"grid_weights": with_entry(np.ones(12), 2, -1)}, r"grid_weights\[2\] is negative"),
        ({}, {"grid_weights": np.zeros(12)}, "all zero"),
        ({}, {"grid_weights": [1, 2]}, "has 2 entries. Give 12"),
        ({}, {"sample_sizes": [5] * 39 + [0]}, r"sample_sizes\[39\] is not positive"),
        ({}, {"folds": [0] * 40}, "one fold"),
        ({}, {"folds": [0, 1]}, "Give 40 labels"),
        ({"conformal": "split"}, {"calibration": [1, 40]}, r"calibration\[1\] is not"),
        ({"conformal": "split"}, {"calibration": [1, 1]}, "a second time"),
        ({"conformal": "split"}, {"calibration": range(39)}, "fewer than 2"),
        ({"method": "best"}, {}, "method: Input should be 'auto' or 'paper'"),
        ({"n_bases": 0}, {}, "n_bases"),
        ({"weight_model": "lasso"}, {}, "weight_model: Input should be 'dirichlet'"),
        ({"denoise": False, "radius": 1}, {}, "need denoising"),
        ({"bounds": (2, 1)}, {}, "low below high"),
    ],
)
def test_bad_input_to_fit_is_named(settings, arguments, message):
    with pytest.raises(InputError, match=message):
        MetaHunt(**settings).fit(**{"W": W, "F": F} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"W0": np.zeros((1, 3))}, "has 3 columns. Give 2"),
        ({"alpha": 95}, "alpha: Input should be less than 1"),
        ({"functional": "mean", "band": True}, "a band or a functional"),
        ({"adapt": "quantile"}, "Fit with quantile_alpha=0.05"),
        ({"functional": ValueAt(12)}, "0 to 11"),
        ({"functional": SubgroupMean([False] * 12)}, "no grid point with a positive weight"),
        ({"functional": SubgroupMean(range(12))}, r"subgroup\[2\] is neither true nor false"),
        ({"functional": "median"}, "functional is 'median'"),
        ({"functional": lambda values: values}, "one finite number"),
        ({"functional": lambda values: "big"}, "one finite number"),
        ({"functional": "mean", "target_weights": [1]}, "Give 12"),
    ],
)
def test_bad_input_to_predict_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        MetaHunt(n_bases=2).fit(W, F).predict_interval(**{"W0": W} | arguments)


def test_calibration_sites_without_a_split_are_not_ignored_in_silence():
    with pytest.warns(MetaHuntWarning, match="calibration was ignored"):
        MetaHunt(n_bases=2).fit(W, F, calibration=[1, 2])


def test_a_fit_without_calibration_predicts_the_same_and_has_no_intervals():
    model = MetaHunt(conformal="none").fit(W, F)
    assert_allclose(model.predict(W), MetaHunt().fit(W, F).predict(W))
    with pytest.raises(InputError, match="has no intervals"):
        model.predict_interval(W)


def test_a_split_of_ones_own_says_what_it_lacks_and_warns_beyond_its_training_sites():
    largest = np.argsort(W[:, 0])[-10:]
    model = MetaHunt("paper", 2, conformal="split").fit(W, F, calibration=largest)
    interval = model.predict_interval(W[largest[:1]])
    assert interval.sites_needed == 30 + 19
    assert "extrapolates" in interval.warnings[0][0]


def test_bounds_that_miss_the_functions_are_pointed_out():
    with pytest.warns(MetaHuntWarning, match="mostly outside the bounds"):
        MetaHunt("paper", 2, bounds=(0, 1)).fit(W, F + 50)
