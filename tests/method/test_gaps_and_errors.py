"""Fits on functions with gaps and error curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from metahunt import Contrast, MetaHunt, MetaHuntWarning, SubgroupMean, ValueAt
from metahunt.errors import InputError
from metahunt.method.storage import dump_model, load_model
from tests.method.sites import BASES, GRID, RARE, with_errors

GIVEN, _ = with_errors(24, every=2)
NOWHERE = np.arange(12) == 4
UNSUPPORTED = GIVEN | {"F": np.where(NOWHERE, np.nan, GIVEN["F"])}


def no_covariates(F, errors, sizes=None, **settings):
    return MetaHunt(**settings).fit(np.empty((len(F), 0)), F, sample_sizes=sizes, errors=errors)


def test_a_gap_is_filled_with_the_sites_offset_plus_the_others_value():
    whole = np.arange(8.0)[:, None] + BASES[1]
    F = np.where(np.outer(np.arange(8) < 6, RARE), np.nan, whole)  # only the highest sites have it
    model = no_covariates(F, np.full((8, 1, 12), 0.1))
    assert_allclose(model.model_.sites.functions, whole, atol=1e-9)
    assert_allclose(model.predict([{}])[0], whole.mean(axis=0), atol=1e-6)


def test_the_published_method_is_unchanged_on_the_filled_functions():
    model = MetaHunt("paper", 2).fit(**GIVEN)
    plain = MetaHunt("paper", 2).fit(GIVEN["W"], model.model_.sites.functions)
    assert_allclose(model.predict([[0.3]]), plain.predict([[0.3]]))


@pytest.mark.parametrize("conformal", ["cross", "split", "cv+"])
@pytest.mark.parametrize("asked", [{}, {"band": True}, {"adapt": "kernel"}])
def test_there_is_no_number_where_no_site_has_a_value(conformal, asked):
    model = MetaHunt("paper", 2, conformal=conformal).fit(**UNSUPPORTED)
    with pytest.warns(MetaHuntWarning, match=r"no prediction at the grid points \[4\]"):
        found = model.predict_interval([[0.0]], 0.4, **asked)
    for values in (found.estimate, found.lower, found.upper, model.predict([[0]]), model.bases_):
        assert_array_equal(np.isnan(values[0]), NOWHERE)
    assert np.isfinite(found.upper[0, :4]).all()


def test_a_mean_leaves_out_what_no_site_has_and_says_how_much():
    model = MetaHunt().fit(**UNSUPPORTED)
    with pytest.warns(MetaHuntWarning, match="leaves out 8.3% of the population"):
        mean = model.predict_interval([[0.0]], functional="mean").estimate
    assert mean == pytest.approx(np.nanmean(model.predict([[0.0]])))
    for nothing in (SubgroupMean(NOWHERE), Contrast(RARE, NOWHERE), ValueAt(4)):
        with pytest.raises(InputError, match="Merge that level") as refusal:
            model.predict_interval([[0.0]], functional=nothing)
        assert refusal.value.code == "no_support"


def test_a_filled_gap_gives_no_score():
    model = MetaHunt().fit(**GIVEN)  # 12 of the 24 sites have the rare points
    curve = model.predict_interval([[0.0]])
    assert_array_equal(np.isinf(curve.upper[0]), RARE)
    contrast = model.predict_interval([[0.0]], functional=Contrast(RARE, ~RARE))
    assert (contrast.upper[0], contrast.sites_needed) == (np.inf, 19)
    assert "12 of 24 have them" in contrast.warnings[0][0]
    assert np.isfinite(model.predict_interval([[0.0]], functional="mean").upper[0])
    assert (model.evaluate(0.2, SubgroupMean(RARE), max_sites=3).sites % 2).tolist() == [0] * 3


def test_a_held_out_sites_values_fill_no_gap_in_the_fit_that_predicts_it():
    def prediction_of_site_0(shift):
        F = GIVEN["F"] + shift * np.outer(np.arange(24) == 0, RARE)
        model = MetaHunt("paper", 1, False, "split").fit(**GIVEN | {"F": F}, calibration=[0, 1])
        return model.predict(GIVEN["W"][:1])

    assert_allclose(prediction_of_site_0(0), prediction_of_site_0(-1), atol=1e-9)


def test_a_mean_is_taken_before_clipping_and_its_interval_never_collapses():
    line = 0.07 + 0.15 * GRID
    F = line + np.random.default_rng(0).normal(0, 0.004, (20, 1))
    model = no_covariates(F, np.full((20, 1, 12), 0.004), bounds=(0, 1))
    assert line.clip(0).mean() > 0.08
    assert model.predict_interval([{}], functional="mean").estimate == pytest.approx(F.mean())
    lowest = model.predict_interval([{}], functional=ValueAt(0))
    assert lowest.lower[0] == lowest.estimate[0] == 0 < lowest.upper[0]


def test_wiggles_that_are_only_noise_are_shrunk_and_real_ones_are_not():
    noise = np.random.default_rng(1).normal(size=(30, 33, 60))
    errors, real = noise[:, 1:] / np.sqrt(32), np.linspace(-5, 5, 60)
    flat, steep = (no_covariates(noise[:, 0] + f, errors).predict([{}])[0] for f in (0, real))
    assert flat.std() < 0.5 * noise[:, 0].mean(axis=0).std()
    assert np.polyfit(real, steep, 1)[0] == pytest.approx(1, abs=0.03)


def test_a_slope_that_most_sites_only_guess_comes_from_those_that_know_it():
    random, scales = np.random.default_rng(2), np.where(np.arange(30) < 27, 5, 0.05)
    slopes = random.normal(size=(30, 33, 1)) * scales[:, None, None]
    noise = slopes * GRID + random.normal(0, 0.05, (30, 33, 1))
    F, errors = GRID + noise[:, 0], noise[:, 1:] / np.sqrt(32)
    sites = no_covariates(F, errors, [100] * 30).model_
    assert abs(np.polyfit(GRID, F.mean(axis=0), 1)[0] - 1) > 0.3
    assert np.abs(sites.rule.predict(np.empty((1, 0))) - GRID).max() < 0.2


def test_a_site_without_curves_is_named_and_counts_by_its_size():
    names = pd.Index([f"site-{number}" for number in range(24)])
    errors = np.where((np.arange(24) == 3)[:, None, None], np.nan, GIVEN["errors"])
    with pytest.warns(MetaHuntWarning, match='no error curves for "site-3"'):
        model = MetaHunt().fit(**GIVEN | {"F": pd.DataFrame(GIVEN["F"], names), "errors": errors})
    per_person = (
        model.summary(SubgroupMean(~RARE)).sites["standard_error"] ** 2 * GIVEN["sample_sizes"]
    )
    assert_allclose(per_person, 36 / 9, rtol=0.15)


def test_a_stored_fit_gives_the_same_numbers():
    model = MetaHunt().fit(**UNSUPPORTED).model_
    loaded = load_model(dump_model(model))
    assert_array_equal(loaded.rule.predict(GIVEN["W"]), model.rule.predict(GIVEN["W"]))
    assert_array_equal(loaded.sites.errors, model.sites.errors)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"errors": None}, r"F\[1, 9\] is NaN"),
        ({"errors": GIVEN["errors"][:, 0]}, r"Give \(24, R, 12\)"),
        ({"errors": GIVEN["errors"][1:]}, r"Give \(24, R, 12\)"),
        ({"errors": np.where(NOWHERE, np.inf, GIVEN["errors"])}, r"errors\[0\]\[0, 4\] is not"),
        ({"errors": 0 * GIVEN["errors"], "sample_sizes": None}, "is zero.*Give sample_sizes"),
        ({"F": GIVEN["F"] * np.where(np.arange(24) == 5, np.nan, 1)[:, None]}, "only gaps"),
        (UNSUPPORTED | {"grid_weights": NOWHERE}, "No site has a value at any"),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, words):
    with pytest.raises(InputError, match=words):
        MetaHunt().fit(**GIVEN | changes)
