"""Stand-ins on arrays, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from metahunt.method.basis import additive_basis
from metahunt.method.functionals import Group, SubgroupMean
from metahunt.method.measuring.bending import bend_of
from metahunt.method.measuring.measures import measure_on
from metahunt.method.sites.checks import check_sites
from metahunt.method.sites.standing_in import with_stand_ins
from metahunt.method.standins.carrying import Carrier
from metahunt.method.standins.layout import Trait, draw_stand_ins
from metahunt.method.standins.margins import Margin, beta_margin, margin_of

TRAITS = [
    Trait("age", None, (0, 120)),
    Trait("dose", None, (0, 500)),
    Trait("kind", [*"abc"], (0, 0)),
]
PEOPLE = [
    beta_margin(60, 10, (0, 120)),
    beta_margin(20, 12, (0, 500)),
    Margin(np.arange(3.0), np.array([0.6, 0.395, 0.005])),
]
RANDOM = np.random.default_rng(0)
GRID = np.column_stack(
    [RANDOM.uniform(0, 120, 300), RANDOM.uniform(0, 500, 300), np.arange(300) % 3]
)
BASIS = additive_basis(GRID, [0, 0, 3], whole=True)
STAND_INS = draw_stand_ins(TRAITS, BASIS, "identity", PEOPLE, GRID)
EVERYWHERE = np.ones(len(STAND_INS.points), bool)


def smooth(points):
    age, dose, kind = points.T
    return (age - 50) ** 2 / 100 + dose / 10 + 3 * (kind == 2)


@pytest.mark.parametrize(("mean", "sd"), [(60, 10), (2, 3), (119, 1), (60, 59.9), (60, 1e-4)])
def test_a_margin_has_the_mean_and_spread_asked_for_within_its_ends(mean, sd):
    found = beta_margin(mean, sd, (0, 120))
    assert [found.mean, found.sd] == pytest.approx([mean, sd], rel=2e-3)
    assert 0 <= found.values.min() <= found.values.max() <= 120


def test_the_stand_ins_have_the_peoples_figures_and_hold_a_rare_level():
    weights, (age, dose, kind) = STAND_INS.weights, STAND_INS.points.T
    assert not weights[:300].any()
    figures = [age, (age - 60) ** 2, dose, (dose - 20) ** 2, kind == 2]
    assert_allclose(weights @ np.transpose(figures), [60, 100, 20, 144, 0.005], rtol=2e-3)
    assert (kind[300:] == 2).sum() >= 7


def test_a_mean_is_exact_for_people_whom_no_point_resembles():
    young = [beta_margin(20, 3, (0, 120)), margin_of([400]), margin_of(range(3), np.eye(3)[2])]
    found = STAND_INS.averaging(young, EVERYWHERE) @ smooth(STAND_INS.points)
    assert found == pytest.approx((30**2 + 3**2) / 100 + 40 + 3)


def test_values_and_curves_are_carried_exactly_and_a_gap_stays_a_gap():
    carrier = Carrier(STAND_INS, GRID[:, 2] != 1)
    rows = np.where(carrier.known, [smooth(GRID), GRID[:, 0] / 7], 99)
    found, slip = carrier.carry(rows)
    reached = STAND_INS.points[300:][carrier.reached]
    assert (carrier.reached == (STAND_INS.points[300:, 2] != 1)).all()
    assert_allclose(found, [smooth(reached), reached[:, 0] / 7], atol=1e-6)
    assert slip == 0


def test_a_few_values_determine_a_line_and_fewer_determine_nothing():
    line = GRID[None, :, 0] - GRID[None, :, 1]
    eight, three = (Carrier(STAND_INS, np.arange(300) < count) for count in (8, 3))
    assert_allclose(eight.carry(line)[0][0], STAND_INS.points[300:] @ [1, -1, 0], atol=1e-6)
    assert three.carry(line) is None


def test_a_trees_steps_are_kept_where_the_basis_would_lose_them():
    def steps(points):
        return np.floor(points[:, 1].clip(10, 40) / 10)

    (found,), slip = Carrier(STAND_INS, np.ones(300, bool)).carry(steps(GRID)[None])
    weights, columns = STAND_INS.weights[300:], STAND_INS.columns
    by_basis = columns[300:] @ np.linalg.lstsq(columns[:300], steps(GRID))[0]
    kriged, lost = (weights @ (own - steps(STAND_INS.points[300:])) for own in (found, by_basis))
    assert abs(kriged) < 3 * slip < abs(lost)


def fitted_sites(function, link="logit"):
    values = np.outer(np.ones(5), function(GRID))
    sites = check_sites(np.empty((5, 0)), values, sample_sizes=np.full(5, 50), bounds=(0, 1))
    return with_stand_ins(sites, replace(STAND_INS, link=link)).sites


def test_the_bend_of_a_logistic_risks_straight_line_is_that_risk():
    people = STAND_INS.draw(PEOPLE, 8192)

    def design(points):
        return np.column_stack([np.ones(len(points)), points[:, :2], points[:, 2:] == [1, 2]])

    def risk(points):
        return expit(design(points) @ [-8, 0.08, 0.01, 0.5, 1])

    line = sm.OLS(risk(people), design(people)).fit().params
    sites, asked = fitted_sites(lambda points: design(points) @ line), np.array([[40, 20, 0.0]])
    assert design(asked) @ line < 0
    bend = bend_of(sites, 0, sites.support)
    found = expit(BASIS.columns(asked) @ bend.fit(sites.pooled[bend.places])[0])
    assert found == pytest.approx(risk(asked), rel=0.05)


@pytest.mark.parametrize("link", ["logit", "log"])
def test_a_bent_means_tangent_is_its_finite_difference(link):
    sites = fitted_sites(lambda points: 0.1 + (points[:, 0] - 60) / 300, link)
    old = replace(margin_of([80]), is_set=True)
    asked = measure_on(sites, SubgroupMean(Group(0, [old, *PEOPLE[1:]], True, [])))
    step = 1e-5 * (STAND_INS.points[:, 1] / 20 - STAND_INS.points[:, 0] / 40)
    functions = sites.pooled + np.array([0 * step, step])
    exact, on_the_tangent = asked.bent.exact(functions), asked(functions)
    assert on_the_tangent[0] == pytest.approx(exact[0])
    assert np.diff(on_the_tangent, axis=0) == pytest.approx(np.diff(exact, axis=0), rel=0.02)
