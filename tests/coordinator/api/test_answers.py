from typing import get_args

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.speed import simulate
from metahunt import Contrast, MetaHunt, SubgroupMean, ValueAt
from metahunt.errors import ConflictError, InputError, NotFoundError
from metahunt.method.fitting import fit_model
from metahunt.method.options import MethodOptions, WeightModelName
from metahunt.method.sites.checks import check_sites
from tests.federation import TARGET, analysis, assert_problem, site_content, start_hub

PREDICTIONS = "/v1/analyses/recovery/predictions"
WEIGHTS = [0, 1, 2, 3, 0, 0, 1, 5]
SIZES = [site_content(number)["covariates"]["size"] for number in range(20)]
W = pd.DataFrame(site_content(number)["covariates"] for number in range(20)).drop(columns="size")


def estimator(grid_weights=None, **options):
    return MetaHunt(**options).fit(
        W, [site_content(n)["values"] for n in range(20)], grid_weights, SIZES
    )


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, new_database):
    with start_hub(tmp_path_factory.mktemp("fitted"), database_url=new_database()) as hub:
        hub.populate(20)
        hub.client.fit("recovery")
        yield hub


@pytest.mark.parametrize(
    ("options", "grid_weights"),
    [
        ({}, None),
        ({"conformal": "split", "n_bases": 2, "denoise": False, "random_state": 4}, WEIGHTS),
    ],
)
@pytest.mark.parametrize(
    "query", [{}, {"functional": "mean"}, {"functional": "mean", "target_weights": WEIGHTS}]
)
def test_rest_gives_what_the_estimator_gives(fitted, options, grid_weights, query):
    model = estimator(grid_weights, **options)
    expected = model.predict_interval(W[:3], 0.2, **query)

    fit = fitted.client.fit("recovery", grid_weights=grid_weights, **options)
    served = fitted.client.predict("recovery", W[:3], 0.2, **query)
    assert (served.fit, fit.n_bases) == (fit.id, model.n_bases_)
    for part in ("estimate", "lower", "upper"):
        assert_allclose([getattr(p, part) for p in served.predictions], getattr(expected, part))


MEN, OLD = np.arange(8) >= 4, np.arange(8) % 4 >= 2


@pytest.mark.parametrize(
    ("named", "functional"),
    [
        ({"subgroup": {"sex": "Male"}}, SubgroupMean(MEN)),
        ({"subgroup": {"sex": ["male"], "age": {"min": 60}}}, SubgroupMean(MEN & OLD)),
        ({"subgroup": {"age": [60, 80]}, "versus": {"age": {"max": 59}}}, Contrast(OLD, ~OLD)),
        ({"at": {"age": 40, "sex": "male"}}, ValueAt(5)),
    ],
)
def test_functionals_are_named_by_the_grids_features(fitted, named, functional):
    fitted.client.fit("recovery")
    (served,) = fitted.client.predict("recovery", TARGET, 0.2, named, WEIGHTS).predictions
    expected = estimator().predict_interval(TARGET, 0.2, functional, WEIGHTS)
    assert_allclose([[served.lower], [served.upper]], [expected.lower, expected.upper])


@pytest.mark.parametrize("weight_model", get_args(WeightModelName))
def test_every_weight_model_and_kind_of_interval_is_served(fitted, weight_model):
    options = {
        "weight_model": weight_model,
        "n_bases": 2,
        "conformal": "cv+",
        "quantile_alpha": 0.2,
    }
    fitted.client.fit("recovery", **options)
    model = estimator(**options)
    for query in ({"adapt": "quantile", "band": True}, {"adapt": "kernel", "bandwidth": 2}):
        (served,) = fitted.client.predict("recovery", TARGET, 0.2, **query).predictions
        assert_allclose([served.upper], model.predict_interval(TARGET, 0.2, **query).upper)


def test_a_fit_reports_its_curves_and_on_request_its_evaluation(fitted):
    fit = fitted.client.fit("recovery", evaluate={"alpha": 0.2, "max_sites": 6})
    model = estimator()
    assert fit.cv_error == pytest.approx(model.cv_error_)
    assert fit.reconstruction_error == pytest.approx(model.reconstruction_error_)
    expected = model.evaluate(0.2, max_sites=6)
    assert_allclose(
        [list(dict(row).values()) for row in fit.evaluation.scores.values()], expected.scores
    )
    assert [row.site for row in fit.evaluation.left_out] == [f"site-{n:02}" for n in expected.sites]


def test_a_prediction_names_the_sites_behind_it(fitted):
    assert sum(fitted.client.fit("recovery").shares.values()) == pytest.approx(1)
    (served,) = fitted.client.predict("recovery", TARGET, contributions=True).predictions
    parts = [
        served.contributions[f"site-{n:02}"] * np.array(site_content(n)["values"])
        for n in range(20)
    ]
    assert_allclose(sum(parts), served.estimate)


def test_an_unbounded_end_is_null_with_its_reason(fitted):
    fit = fitted.client.fit("recovery").id
    request = {"targets": [TARGET], "alpha": 0.01, "fit": fit}
    (curve,) = fitted.call("POST", PREDICTIONS, json=request).json()["predictions"]
    (mean,) = fitted.client.predict("recovery", TARGET, 0.01, "mean").predictions
    assert (curve["lower"], mean.lower, mean.upper, mean.sites_needed) == (
        [None] * 8,
        None,
        None,
        99,
    )
    assert "needs 99 sites" in mean.warnings[0]


def test_each_target_gets_its_own_warnings(fitted):
    targets = [TARGET | {"size": 5, "beds": np.int64(150)}, TARGET | {"beds": 9000}]
    near, far = fitted.client.predict("recovery", targets, 0.2, "mean").predictions
    assert near.warnings == []
    assert '"beds" is 9000, outside the range' in far.warnings[0]


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"targets": [{"setting": "rural"}]}, "invalid_covariate", 'lacks the covariate "beds"'),
        (
            {"targets": [TARGET, TARGET | {"x": 1}]},
            "invalid_covariate",
            "targets[1] has the unknown",
        ),
        ({"targets": [TARGET | {"setting": "moon"}]}, "invalid_covariate", "must be one of"),
        ({"targets": [TARGET | {"setting": "remote"}]}, "invalid_covariate", "no site has"),
        ({"targets": [TARGET | {"beds": "many"}]}, "invalid_covariate", "finite number"),
        ({"targets": []}, "invalid_input", "at least 1"),
        ({"alpha": 95}, "invalid_input", "alpha"),
        ({"alpha": 5e-324}, "invalid_input", "alpha"),
        ({"target_weights": [1]}, "invalid_input", "Give 8"),
        ({"target_weights": [-1] * 8}, "invalid_input", "target_weights[0] is negative"),
        ({"functional": "median"}, "invalid_input", "should be 'mean'"),
        ({"functional": {}}, "invalid_input", "give `subgroup`"),
        ({"functional": {"subgroup": {"height": 1}}}, "invalid_input", "no feature of the grid"),
        ({"functional": {"subgroup": {"sex": {"min": 1}}}}, "invalid_input", "takes no range"),
        (
            {"functional": {"subgroup": {"age": {"min": 99}}}},
            "invalid_input",
            "No grid point meets",
        ),
        ({"functional": {"at": {"age": 40}}}, "invalid_input", "each of the grid's features"),
        ({"functional": {"at": {"age": 93, "sex": "male"}}}, "invalid_input", "Give 18 to 90"),
        ({"functional": {"subgroup": {"age": 43}}}, "invalid_input", "nearest has 40"),
        ({"level": 0.9}, "invalid_input", "level: unknown field"),
    ],
)
def test_a_bad_prediction_request_names_its_fault(fitted, change, code, words):
    answer = fitted.call("POST", PREDICTIONS, json={"targets": [TARGET]} | change)
    assert_problem(answer, 422, code, words)


def test_a_fit_is_checked_before_it_is_queued_and_needs_no_body(fitted):
    with pytest.raises(InputError, match="Give 8"):
        fitted.client.fit("recovery", grid_weights=[1, 2])
    assert fitted.call("POST", "/v1/analyses/recovery/fits").status_code == 202


def test_a_fit_serves_its_own_analysis_only(fitted):
    fitted.client.publish(analysis(name="other"))
    with pytest.raises(NotFoundError, match='belongs to "recovery"'):
        fitted.client.predict("other", TARGET, fit=fitted.client.status("recovery").latest_fit)


def test_a_fit_needs_two_sites_and_a_prediction_needs_a_fit_of_five(hub):
    hub.populate(1)
    with pytest.raises(ConflictError, match="1 submission, and a fit needs at least 2"):
        hub.client.fit("recovery")
    with pytest.raises(ConflictError, match="no finished fit"):
        hub.client.predict("recovery", TARGET)
    for count in (2, 3, 4):
        hub.upload(hub.enrol(f"number-{count}").release(**site_content(count)))
        hub.client.fit("recovery", evaluate={})
        assert hub.client.summary("recovery").n_sites == count
        for ask in (hub.client.predict, hub.client.target_model):
            with pytest.raises(InputError, match=f"5 sites, and this fit has {count}"):
                ask("recovery", TARGET)
    hub.upload(hub.enrol("fifth").release(**site_content(5)))
    hub.client.fit("recovery")
    assert hub.client.predict("recovery", TARGET).predictions[0].estimate is not None


def test_a_fit_never_changes_and_says_when_it_is_out_of_date(hub):
    signers = hub.populate(6)
    first = hub.client.fit("recovery").id
    (before,) = hub.client.predict("recovery", TARGET, 0.2).predictions
    hub.upload(signers[0].release(sequence=2, values=[9] * 8))
    hub.client.fit("recovery")
    (named,) = hub.client.predict("recovery", TARGET, 0.2, fit=first).predictions
    (newest,) = hub.client.predict("recovery", TARGET, 0.2).predictions
    assert named.estimate == before.estimate != newest.estimate
    assert (len(named.warnings), newest.warnings) == (1, [])
    assert "out of date" in named.warnings[0]


def test_a_mean_over_a_drawn_grid_warns_unless_a_population_is_given(hub):
    hub.populate(6, grid={"size": 8})

    def warnings(**request):
        return hub.client.predict("recovery", TARGET, 0.2, **request).predictions[0].warnings

    hub.client.fit("recovery")
    assert "no real population" in warnings(functional="mean")[0]
    assert warnings(functional="mean", target_weights=WEIGHTS) == warnings() == []
    hub.client.fit("recovery", grid_weights=WEIGHTS)
    assert warnings(functional="mean") == []


def test_an_analysis_without_covariates_is_served(hub):
    hub.client.publish(analysis(covariates={}))
    for number in range(5):
        hub.upload(hub.enrol(f"site-{number}").release(values=[3] * 8, covariates={}))
    hub.client.fit("recovery")
    assert hub.client.predict("recovery", {}, 0.2, "mean").predictions[0].upper == pytest.approx(3)


def test_a_plain_mean_is_the_mean_under_even_weights(hub):
    hub.populate(6, estimand="mean", treatment=None, outcome={"column": "y", "range": [3.45, 9]})
    hub.client.fit("recovery", method="paper")
    targets, general = [TARGET, TARGET | {"beds": 9000, "setting": "Urban"}], [1] * 8
    for alpha in (0.2, 0.01):
        short, long = (
            hub.client.predict("recovery", targets, alpha, "mean", weights).predictions
            for weights in (None, general)
        )
        for one, other in zip(short, long, strict=True):
            ends = (other.estimate, other.lower, other.upper)
            assert (one.estimate, one.lower, one.upper) == pytest.approx(ends)
            assert (one.warnings, one.sites_needed) == (other.warnings, other.sites_needed)
    with pytest.raises(InputError, match="no site has"):
        hub.client.predict("recovery", TARGET | {"setting": "remote"}, 0.2, "mean")


def test_a_blend_skips_only_members_that_change_nothing():
    covariates, functions = simulate(200, 20)
    model = fit_model(check_sites(covariates, functions), MethodOptions(conformal="split"))
    assert min(model.shares.values()) < 1e-20
    blend, scaled = model.predictor.weight_model, model.predictor.scaling.apply(covariates[:9])
    every = [s * m.predict(scaled) for m, s in zip(blend.members, blend.shares, strict=True)]
    expected = np.hstack(every) @ model.predictor.mixing @ functions
    assert_allclose(model.rule.predict(covariates[:9]), expected, rtol=1e-12)
