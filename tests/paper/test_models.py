"""A site's model and its predictions, from the totals' shape and the releases' departure."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks import target_models
from benchmarks.paper.fits import fit_of
from metahunt import TargetModel
from metahunt.answers.results import Results
from metahunt.answers.target_models import target_model
from metahunt.errors import NotFoundError
from metahunt.protocol.api import ModelRequest, Query, TotalRequest
from metahunt.report.site_page import render_site_page
from metahunt.target.storage import as_bytes, parse_model

ANALYSIS = {
    "name": "both",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": {"column": "y", "levels": [0, 1]},
    "treatment": {"column": "arm", "arms": ["A", "B"], "propensity": 0.5},
    "features": {"state": {"levels": ["well", "ill", "coma"]}},
    "covariates": {"w": {"range": [-1, 1]}},
    "totals": {"trustee": "office", "features": {"pulse": {"range": [0, 250]}}},
}


def risks(rows, arm):
    ill = rows["state"].map({"well": 0, "ill": 0.8, "coma": 2.2})
    return expit(-1 + rows["w"] + ill + 0.04 * (rows["pulse"] - 80) - 0.5 * (arm == "B"))


def people(sizes, seed):
    random = np.random.default_rng(seed)
    site = np.repeat(range(len(sizes)), sizes)
    rows = pd.DataFrame({"site": site, "w": random.uniform(-1, 1, len(sizes))[site]})
    rows["state"] = random.choice(["well", "ill", "coma"], len(site), p=[0.6, 0.38, 0.02])
    rows["pulse"], rows["arm"] = (
        random.normal(80, 18, len(site)),
        random.choice(["A", "B"], len(site)),
    )
    return rows.assign(y=1 * (random.random(len(site)) < risks(rows, rows["arm"])))


@pytest.fixture(scope="module")
def fit():
    return fit_of(ANALYSIS, people([250] * 12 + [15] * 60, 0))[0]


def model_of(fit, **request):
    return TargetModel(parse_model(as_bytes(target_model(fit, ModelRequest(**request))), "It"))


@pytest.mark.parametrize("w", [-0.7, 0.7])
def test_a_model_has_the_totals_features_and_levels_and_the_sites_own_level(fit, w):
    new = people([2000], 1).assign(w=w)
    found = model_of(fit, covariates={"w": w}).predict(new)
    truth = risks(new.loc[found.index], found["arm"])
    assert np.sqrt(np.mean((found["estimate"] - truth) ** 2)) < 0.04
    assert found["estimate"].notna().all()
    assert truth.between(found["lower"], found["upper"]).mean() > 0.9


def test_a_site_that_was_too_small_to_release_gets_its_model_and_its_page(fit):
    assert "40" not in fit.names
    model, new = model_of(fit, site="40"), people([500], 1)
    assert [own.code for own in model.notices] == ["model_of_a_usual_site"]
    before = model.predict(new)["estimate"].mean()
    assert (
        model.update(new.assign(y=1 * (new.index % 5 > 0))).predict(new)["estimate"].mean()
        > before + 0.25
    )
    assert "Your people are in these totals" in render_site_page(Results(fit), "40")
    assert "At your site" in render_site_page(Results(fit), "3")
    with pytest.raises(NotFoundError):
        model_of(fit, site="stranger")


@pytest.mark.parametrize("within", [{}, {"state": "coma"}, {"pulse": {"min": 100}}])
def test_a_prediction_is_the_total_moved_by_the_sites_departure(fit, within):
    asked, new = {"subgroup": {"arm": "A"} | within}, people([100_000], 2)
    new = new[new["state"] == "coma"] if "state" in within else new
    new = new[new["pulse"] >= 100] if "pulse" in within else new
    query = Query(functional=asked, cover="truth")
    low, high = fit.predict(query, [{"w": -0.7}, {"w": 0.7}]).predictions
    assert low.estimate < fit.total(TotalRequest(functional=asked)).estimate < high.estimate
    for own, w in ((low, -0.7), (high, 0.7)):
        assert own.lower < risks(new.assign(w=w), "A").mean() < own.upper
        assert (own.uses_totals, "departure_of_everyone" in [n.code for n in own.warnings]) == (
            True,
            bool(within),
        )


def test_the_curve_on_the_grid_has_the_totals_shape(fit):
    (curve,) = fit.predict(Query(), [{"w": 0.0}]).predictions
    points, new = pd.DataFrame(fit.subject.points).assign(ours=curve.estimate), people([20_000], 2)
    for (state, arm), ours in points.dropna().groupby(["state", "arm"])["ours"].first().items():
        assert ours == pytest.approx(risks(new.assign(w=0, state=state), arm).mean(), abs=0.04)


def test_totals_alone_give_a_model_that_says_what_it_lacks():
    rows = people([15] * 100, 0)
    analysis = ANALYSIS | {"totals": ANALYSIS["totals"] | {"releases": False}}
    model = model_of(fit_of(analysis, rows)[0])
    found = model.predict(rows)
    assert [own.code for own in model.notices] == ["model_of_all_sites"]
    own = found[found["arm"].to_numpy() == rows["arm"].loc[found.index].to_numpy()]["estimate"]
    assert own.mean() == pytest.approx(rows["y"][own.notna()].mean(), abs=0.01)


@pytest.mark.study
def test_an_update_does_no_harm_where_sites_are_alike():
    runs = [target_models.one_run("effect", "alike", 10, run, 6)["scores"] for run in range(3)]
    before, *after = np.concatenate(runs).mean(axis=0)[:, 0]
    assert max(after) < 1.1 * before
