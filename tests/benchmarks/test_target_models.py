"""Target models against pooled rows, own rows and the truth."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks import target_models
from benchmarks.stroke.models import held_out_models
from benchmarks.target_models import one_run
from metahunt import TargetModel

pytestmark = pytest.mark.study


@pytest.mark.parametrize("kind", ["mean", "risk"])
def test_where_sites_differ_an_update_beats_both_the_prediction_and_the_rows_alone(kind):
    scores = np.concatenate([one_run(kind, "differ", 20, run)["scores"] for run in range(2)])
    ours, alone, covered, length = scores.mean(axis=0).T
    assert (ours[1:] < np.minimum(0.9 * ours[0], alone[1:])).all()
    assert (np.diff(length) < 0).all()
    error = scores[..., 2].std(axis=0) / np.sqrt(len(scores))
    assert (covered > 0.93 - 2 * error).all()


def test_hospitals_that_took_no_part_are_predicted_nearly_as_by_pooled_rows(stroke):
    """With only 40 hospitals. The full benchmark holds all 188 to 0.95."""
    found = held_out_models(stroke, "poor", 40)
    ((ours, pooled),) = found["explained"]
    assert ours > 0.9 * pooled
    _, before, after, alone = np.mean(found["updates"], axis=0)
    assert after < min(before, alone)


def test_the_benchmark_of_speed_charges_each_step_its_own_time(monkeypatch):
    """The clock moves only for a step's rows: 1 for each that is read, and 7 if predicted."""
    ticks = []

    def charging(price, step):
        return lambda *given: ticks.append(price * len(step(*given)))

    reading = vars(pd) | {"read_csv": charging(1, pd.read_csv)}
    monkeypatch.setattr(target_models, "pd", SimpleNamespace(**reading))
    monkeypatch.setattr(TargetModel, "predict", charging(7, TargetModel.predict))
    monkeypatch.setattr(target_models, "time", SimpleNamespace(process_time=lambda: sum(ticks)))
    assert target_models.speed(200)["seconds"].tolist() == [200, 1400]
