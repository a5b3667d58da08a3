"""The published method against the results of the authors' R package."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from metahunt import MetaHunt
from metahunt.method.evaluation.baselines import minimax_regret

CASES = ["two-bases-no-denoising", "three-bases", "four-bases-weighted-grid"]


@pytest.fixture(params=CASES)
def case(request):
    document = json.loads((Path(__file__).parent / f"reference/{request.param}.json").read_text())
    return SimpleNamespace(**document["input"], expected=document["expected"])


def fit(case, **settings):
    settings = {"method": "paper", "n_bases": case.n_bases, "denoise": case.denoise} | settings
    return MetaHunt(**settings).fit(
        case.covariates,
        case.functions,
        grid_weights=case.grid_weights,
        calibration=case.calibration,
        folds=case.folds,
    )


def test_denoising_keeps_and_hunting_selects_the_same_sites(case):
    model = fit(case)
    assert model.kept_.tolist() == case.expected["kept"]
    assert model.selected_.tolist() == case.expected["selected"]
    assert model.radius_ == pytest.approx(case.expected["radius"], abs=1e-6)


@pytest.mark.parametrize(
    ("key", "tolerance"), [("bases", 1e-5), ("weights", 1e-5), ("coefficients", 1e-3)]
)
def test_the_fitted_parts_agree(case, key, tolerance):
    assert_allclose(getattr(fit(case), f"{key}_"), case.expected[key], rtol=0, atol=tolerance)


def test_predictions_agree(case):
    predicted = fit(case).predict(case.targets)
    assert_allclose(predicted, case.expected["prediction"], rtol=0, atol=1e-5)


def test_reconstruction_errors_agree(case):
    curve = fit(case).reconstruction_error_
    errors = [curve[n_bases] for n_bases in range(1, case.n_bases + 1)]
    assert_allclose(errors, case.expected["reconstruction_error"], rtol=0, atol=1e-5)


def test_the_minimax_regret_aggregate_agrees(case):
    weights = np.divide(case.grid_weights, sum(case.grid_weights))
    shares = minimax_regret(case.functions * np.sqrt(weights))
    assert_allclose(shares @ case.functions, case.expected["minimax_regret"], rtol=0, atol=1e-3)


def test_every_key_of_the_reference_is_tested(case):
    assert set(case.expected) == {
        *("kept", "selected", "radius", "bases", "weights", "coefficients", "prediction"),
        *("reconstruction_error", "cv_error", "minimax_regret"),
        *("split", "split_mean", "cross", "cross_mean"),
    }


def test_cross_validation_agrees_and_takes_its_smallest_error(case):
    model = fit(case, n_bases=None)
    errors = [model.cv_error_[n_bases] for n_bases in range(2, case.n_bases + 1)]
    assert_allclose(errors, np.atleast_1d(case.expected["cv_error"]), rtol=0, atol=1e-5)
    assert list(model.cv_error_) == list(range(2, 11))
    assert model.cv_error_[model.n_bases_] == min(model.cv_error_.values())


@pytest.mark.parametrize("conformal", ["split", "cross"])
@pytest.mark.parametrize("functional", [None, "mean"])
def test_intervals_agree(case, conformal, functional):
    interval = fit(case, conformal=conformal).predict_interval(case.targets, case.alpha, functional)
    expected = case.expected[f"{conformal}_mean" if functional else conformal]
    for part in ("estimate", "lower", "upper"):
        assert_allclose(getattr(interval, part), expected[part], rtol=0, atol=1e-5)
