"""What the figures draw is checked against closed forms and the estimator's own answers."""

from itertools import product
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt import MetaHunt
from metahunt.errors import InputError
from metahunt.method.evaluation.from_folds import score_folds
from metahunt.report.figures.canvas import inline_svg
from metahunt.report.figures.of_fit import dependences
from metahunt.report.figures.slices import slice_along
from tests.method.sites import GRID, simulate, with_errors

W, F = simulate(24)


@pytest.fixture(scope="module")
def model():
    return MetaHunt("paper", n_bases=3).fit(W, F)


def line(figure, label):
    (found,) = [line for axes in figure.axes for line in axes.lines if line.get_label() == label]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def words(figure):
    return [text.text for text in ElementTree.fromstring(inline_svg(figure)).findall(".//{*}text")]


def test_on_a_crossed_grid_a_curve_is_the_mean_over_the_other_features():
    grid = pd.DataFrame(product([20.0, 40.0, 60.0], ["m", "f"]), columns=["age", "sex"])
    values, points, even = np.array([1, 3, 10, 20, 0, 8]), grid.to_dict("list"), np.full(6, 1 / 6)
    by_age, by_sex = (slice_along(points, feature, even, even > 0) for feature in grid)
    assert_allclose([by_age.positions, by_age.view(values)], [[20, 40, 60], [2, 15, 4]])
    assert by_sex.levels == ["m", "f"]
    assert_allclose(by_sex.view(values), [11 / 3, 31 / 3])


def test_on_a_drawn_grid_the_other_features_do_not_roughen_a_curve():
    random = np.random.default_rng(0)
    age, dose, male = random.uniform(20, 80, 500), random.random(500), random.random(500) < 0.5
    points = {"age": age, "dose": dose, "sex": np.where(male, "m", "f")}
    rest = 12 * male + 9 * dose**2
    along = slice_along(points, "age", np.full(500, 1 / 500), np.full(500, True))
    expected = along.positions / 10 + rest.mean()
    assert_allclose(along.view(age / 10 + rest), expected, atol=0.03)


def test_a_curve_shows_the_estimators_own_prediction_and_interval(model):
    figure, expected = (
        model.figures(GRID).curve(W[0], alpha=0.2),
        model.predict_interval(W[:1], 0.2),
    )
    assert_allclose(line(figure, "Predicted"), [GRID, expected.estimate[0]])
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    ends = [np.sort(band[np.isclose(band[:, 0], x), 1])[[0, -1]] for x in GRID]
    assert_allclose(np.transpose(ends), [expected.lower[0], expected.upper[0]])


def test_the_forest_puts_the_target_and_the_sites_on_one_scale(model):
    weights = np.arange(12.0) / 66
    figure = model.figures().forest(W[:1], target_weights=weights)
    assert_allclose(line(figure, "Predicted")[0], model.predict(W[:1]) @ weights)
    assert_allclose(line(figure, "A site")[0], np.sort(F @ weights))
    first = figure.axes[1].get_yticklabels()[0].get_text()
    assert first == f"Site {(F @ weights).argmin() + 1}"


def test_the_bases_and_contributions_are_the_fitted_ones(model):
    assert_allclose(line(model.figures().bases(), "Basis 2")[1], model.bases_[1])
    longest = model.figures().contributions(W[3]).axes[0].patches[0].get_width()
    assert longest == pytest.approx(100 * model.contributions(W[3:4]).max())


def test_a_covariates_curve_is_the_mean_prediction_with_it_set_at_every_site():
    table = pd.DataFrame({"a": W[:, 0], "kind": np.where(W[:, 1] > 0, "x", "y")})
    fitted = MetaHunt("paper", n_bases=3).fit(table, F)
    for found in dependences(fitted.model_):
        settings = found.levels or found.values
        brute = [fitted.predict(table.assign(**{found.covariate: v})).mean() for v in settings]
        assert_allclose(found.predicted, brute)


def test_fold_scores_are_those_of_fits_that_never_saw_the_site():
    folds = np.arange(24) % 4
    found = score_folds(MetaHunt("paper", n_bases=3).fit(W, F, folds=folds).model_)
    for place, site in enumerate(found.sites[:7]):
        rest = folds != folds[site]
        alone = MetaHunt("paper", n_bases=3, conformal="none").fit(W[rest], F[rest])
        assert found.predicted["metahunt"][0, place] == pytest.approx(
            alone.predict(W[[site]]).mean()
        )
        assert found.predicted["site_mean"][0, place] == pytest.approx(F[rest].mean())
    assert found.scores.loc["metahunt", "coverage"] == 23 / 24  # all but the largest residual


@pytest.mark.parametrize("name", ["$x^$ or $", r"\$5 \alpha", "<b>&amp;</b>", "_北京 ☃"])
def test_a_name_stays_text_in_every_label(name):
    table = pd.DataFrame({name: W[:, 0], "kind": [name, "other"] * 12})
    grid = pd.DataFrame({name: GRID, "group": [name, "other"] * 6})
    sites = [name, *map(str, range(23))]
    figures = MetaHunt("paper", 2).fit(table, F).figures(grid, sites, name)
    assert words(figures.sites()).count(name) == 2
    assert words(figures.bases("group")).count(name) == 2
    assert words(figures.covariates()).count(name) == 3
    assert words(figures.forest(table[:1].set_axis([name]))).count(name) == 3


def test_500_sites_are_drawn_as_a_crowd():
    many, functions = simulate(500)
    figures = MetaHunt("paper", n_bases=3).fit(many, functions).figures()
    for figure in (
        figures.sites(),
        figures.weights(),
        figures.forest(many[:1]),
        figures.left_out(),
    ):
        assert figure.get_figheight() < 5
        assert len(words(figure)) < 30


def test_a_figure_shows_itself_in_a_notebook_and_needs_no_inline_style(model):
    svg = model.figures().choice_of_k()._repr_svg_()
    assert ElementTree.fromstring(svg).tag == "{http://www.w3.org/2000/svg}svg"
    assert "<style" not in svg
    assert " style=" not in svg


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda model: model.figures(GRID[1:]), "12 complete rows"),
        (lambda model: model.figures(sites=["a"]), "Give 24"),
        (lambda model: model.figures(GRID).sites("age"), 'Give "x"'),
        (lambda model: model.figures().curve(W[:2]), "was given 2"),
        (lambda model: model.figures().forest(W[:2], functional=None), "one number a site"),
        (lambda _: MetaHunt("paper", 2, conformal="none").fit(W, F).figures().left_out(), "cross"),
    ],
)
def test_what_cannot_be_drawn_says_why(model, draw, cause):
    with pytest.raises(InputError, match=cause):
        draw(model)


def test_levels_are_drawn_in_their_declared_order():
    points, even = {"stage": ["III", "I", "II", "I"]}, np.full(4, 0.25)
    along = slice_along(points, "stage", even, even > 0, ["I", "II", "III", "IV"])
    assert along.levels == ["I", "II", "III"]
    assert_allclose(along.view(np.array([9, 1, 5, 3])), [2, 5, 9])


def test_no_figure_of_a_risk_passes_0_or_1_and_each_has_room_for_its_words():
    given, _ = with_errors(10)
    given |= {"F": (given["F"] - 1.5) / 3, "errors": given["errors"] / 3}
    assert given["F"].min() < 0 < 1 < given["F"].max()
    long = "Wörterbuch of WIDE names, "
    grid = pd.DataFrame({"x": GRID * 1e7, "kind": [f"{n % 6} {long}" for n in range(12)]})
    fitted = MetaHunt(bounds=(0, 1)).fit(**given)
    figures = fitted.figures(grid, [f"{long}{n}" for n in range(10)], f"Risk of {long * 2}")
    curves = [figures.sites(), figures.bases("kind"), figures.curve([[3.0]]), figures.covariates()]
    for figure in curves:
        assert 0 <= figure.axes[0].get_ylim()[0] < figure.axes[0].get_ylim()[1] <= 1
    for figure in [*curves, figures.summary(), figures.left_out()]:
        left, bottom, right, top = figure.get_tightbbox().extents
        assert (
            min(left, bottom, figure.get_figwidth() - right, figure.get_figheight() - top) > -1e-9
        )


def test_the_overall_curve_is_the_summary_at_each_point():
    fitted = MetaHunt().fit(**with_errors(10, every=2)[0])
    assert_allclose(line(fitted.figures(GRID).sites(), "Overall")[1], fitted.summary(None).estimate)
