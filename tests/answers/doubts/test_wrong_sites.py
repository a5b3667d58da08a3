"""Each check, on releases whose values and errors are drawn from a known law."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from metahunt import MetaHunt
from metahunt.answers.doubts import doubts_about, without_repeats
from metahunt.answers.doubts.others import predicted, ruled_out
from metahunt.method.sites.checks import check_sites
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import Profile

POINTS = np.column_stack([np.ones(40), np.random.default_rng(0).standard_normal((40, 5))])
ARMS = Strata("arm", arms=("usual", "new"))


def drawn(level, slope=0.0, spread=1.0, between=0.05, count=7, seed=0):
    """Return the values, curves and sizes of least squares on five features."""
    random = np.random.default_rng(seed)
    sizes = random.integers(15, 80, count) * 10.0
    draws = random.standard_normal((count, 33, 6)) * (spread / np.sqrt(sizes))[:, None, None]
    truth = level + slope * POINTS[:, 1] + between * random.standard_normal((count, 1))
    return truth + draws[:, 0] @ POINTS.T, draws[:, 1:] @ POINTS.T / np.sqrt(32), sizes


def doubts(values, curves, sizes, bounds=None, strata=None, **known):
    labels = strata and {"arm": list(strata.arms) * len(POINTS)}
    sites = check_sites(np.empty((len(values), 0)), values, None, bounds, sizes, curves, labels)
    names = [f"s{site}" for site in range(len(values))]
    return doubts_about(sites, names, strata or Strata(), **known)


def question(**changes):
    asked = {"name": "asked", "estimand": "mean", "uncertainty": True, "outcome": {"column": "y"}}
    return Question.model_validate(asked | changes)


def only(found, site, words):
    (doubt,) = found
    assert doubt.startswith(f'The site "s{site}" ')
    assert words in doubt
    assert "full weight" in doubt


def test_without_sampling_error_the_others_predict_by_students_t():
    numbers = np.array([0.3, -1.2, 0.8, 0.1, -0.4, 1.1, 3.5])
    law = predicted(numbers, np.zeros(7), None, np.ones(7, bool))
    t = (3.5 - numbers[:6].mean()) / numbers[:6].std(ddof=1) / np.sqrt(1 + 1 / 6)
    assert np.exp(-law.surprise(numbers, np.ones(7))[6]) == pytest.approx(stats.t.sf(t, 5), 0.03)


def test_two_far_sites_do_not_hide_each_other():
    numbers = np.r_[np.linspace(-1, 1, 10), 9, 9]

    def surprise(rest):
        return predicted(numbers, np.zeros(12), None, rest).surprise(numbers, np.ones(12))

    everyone = np.ones(12, bool)
    assert surprise(everyone).max() < np.log(12 / 0.01)
    assert sorted(ruled_out(surprise, everyone, 0.01)) == [10, 11]


@pytest.mark.parametrize(("level", "factor"), [(4, 5), (0, 5), (4, 1 / 12)])
def test_an_outcome_in_other_units_is_named(level, factor):
    values, curves, sizes = drawn(level)
    values[2] *= factor
    curves[2] *= factor
    only(doubts(values, curves, sizes), 2, "probably in other units")


def test_a_far_mean_is_named_without_curves_from_five_sites_up():
    values, _, sizes = drawn(4)
    values[2] *= 5
    only(doubts(values[:5], None, None), 2, "other units")
    assert doubts(values[:4], None, sizes[:4]) == []


@pytest.mark.parametrize(("level", "slope"), [(0.15, 0), (0.5, 0.15)])
def test_a_reversed_event_is_named_by_its_level_or_its_shape(level, slope):
    values, curves, sizes = drawn(level, slope, 0.4, 0.03)
    values[4] = 1 - values[4]
    only(doubts(values, curves, sizes, (0, 1)), 4, "wrong way round")


@pytest.mark.parametrize("effect", [0, 0.6])
def test_swapped_arms_are_named_where_there_is_an_effect(effect):
    usual, new = drawn(4), drawn(4 + effect, seed=1)
    values, curves = (np.stack([usual[part], new[part]], axis=-1) for part in (0, 1))
    values[1], curves[1] = values[1, ..., ::-1], curves[1, ..., ::-1]
    found = doubts(values.reshape(7, -1), curves.reshape(7, 32, -1), usual[2], strata=ARMS)
    assert len(found) == bool(effect)
    if effect:
        only(found, 1, 'effect of "new" against "usual" of -0.')


@pytest.mark.parametrize(("mean", "sd", "is_named"), [(172, 31, True), (150, 14, False)])
def test_a_feature_is_named_if_its_mean_and_spread_move_alike(mean, sd, is_named):
    values, curves, sizes = drawn(4)
    moments = [{"mean": 74 + site, "sd": 14} for site in range(6)] + [{"mean": mean, "sd": sd}]
    profiles = [Profile(people=300, numbers={"weight": own}) for own in moments]
    asked = question(features={"weight": {}})
    found = doubts(values, curves, sizes, question=asked, profiles=profiles)
    assert len(found) == is_named
    if is_named:
        only(found, 6, "a mean of 172 (others: 76.5) and a spread among people of 31 (others: 14)")


def test_near_values_are_a_copy_only_with_the_same_profile():
    values, curves, sizes = drawn(4, between=0)
    values[5], curves[5] = values[0] + curves[0, 0], curves[0, ::-1]
    profiles = [Profile(people=100 + 10 * site) for site in range(7)]
    assert doubts(values, curves, sizes, profiles=profiles) == []
    profiles[5] = profiles[0]
    only(doubts(values, curves, sizes, profiles=profiles), 5, 'agrees with the site "s0"')
    values[5] = values[0]
    only(doubts(values, None, None), 5, "count twice")


def test_equal_fractions_at_small_sites_are_chance_and_equal_measurements_are_not():
    risks, sizes = np.array([[3], [3], [0], [0], [5], [2], [4]]) / 47, np.full(7, 50)
    curves = np.random.default_rng(0).standard_normal((7, 32, 1)) * np.sqrt(risks[:, None] / 1500)
    assert doubts(risks, curves, sizes, (0, 1), profiles=[Profile(people=50)] * 7) == []
    risks[:2] = np.pi / 50
    only(doubts(risks, curves, sizes), 1, "count twice")


def test_flat_sites_that_borrowed_one_shape_are_no_copies():
    values, curves, sizes = drawn(0.1, 0.02, 0.3, 0.01)
    values[1], curves[1] = values[0], curves[0]
    sites = check_sites(np.empty((7, 0)), values, None, (0, 1), sizes, curves)
    assert len(doubts_about(sites, (), Strata())) == 1
    assert doubts_about(replace(sites, borrowed=np.arange(7)[:, None] < 2), (), Strata()) == []


@pytest.mark.parametrize(("level", "between"), [(0.4, 0.2), (3, 1)])
def test_few_honest_consortia_have_a_site_named(level, between):
    named = [bool(doubts(*drawn(level, 0.1, 1, between, seed=seed))) for seed in range(100)]
    assert np.mean(named) <= 0.05


def test_an_isolated_site_is_said_to_keep_its_weight_and_is_not_named_twice():
    values, _, _ = drawn(4, count=10)
    values[3] *= 9
    named = pd.DataFrame(values, [f"s{site}" for site in range(10)])
    (warning,) = MetaHunt(conformal="none").fit(np.empty((10, 0)), named).warnings_
    assert 'keeps its full weight in the summary: "s3".' in warning
    found = doubts(values, None, None)
    assert without_repeats([warning, "Another."], found) == ["Another."]
    assert without_repeats([warning], []) == [warning]


@pytest.mark.parametrize(
    ("spread", "propensity", "is_told"), [(1.3, None, True), (0.65, None, False), (1.3, 0.5, False)]
)
def test_the_errors_of_risks_show_poor_overlap_without_the_flag(spread, propensity, is_told):
    """At a risk of 0.3, two equal arms that overlap fully have a spread of 0.65."""
    usual, new = drawn(0.3, spread=spread), drawn(0.3, spread=spread, seed=1)
    new[1][:] *= np.sqrt(new[2] / usual[2])[:, None, None]
    values, curves = (np.stack([usual[part], new[part]], axis=-1) for part in (0, 1))
    asked = question(
        estimand="arms",
        outcome={"column": "y", "levels": ["0", "1"]},
        treatment={"column": "arm", "arms": ARMS.arms, "propensity": propensity},
    )
    given = values.reshape(7, -1), curves.reshape(7, 32, -1), usual[2], (0, 1), ARMS
    assert any("overlap poorly" in own for own in doubts(*given, question=asked)) == is_told


@pytest.mark.parametrize("seed", range(4))
def test_awkward_releases_never_stop_a_fit(seed):
    """Equal, zero or huge values, gaps, missing curves and few curves, in any combination."""
    random = np.random.default_rng(seed)
    for _ in range(25):
        count, points, n_curves = (random.choice(own) for own in ([2, 5, 9], [2, 4, 12], [1, 8]))
        scales = random.choice([0, 1e-9, 1, 1, 1e9], (2, 1, 1)) * (
            random.random((2, count, 1)) < 0.8
        )
        values = random.choice([0, 0.5]) + scales[0] * random.integers(3, size=(count, points))
        curves = scales[1, ..., None] * random.standard_normal((count, n_curves, points))
        curves[random.random(count) < 0.2] = np.nan
        if has_curves := random.random() < 0.8:
            values[:, 1:][random.random((count, points - 1)) < random.choice([0, 0.6])] = np.nan
        sizes = random.choice([10, 50], count)
        outcome = [{}, {"levels": ["0", "1"]}, {"exposure": "t"}][random.integers(3)]
        asked = question(
            estimand="arms",
            outcome={"column": "y"} | outcome,
            treatment={"column": "arm", "arms": ARMS.arms},
            features={"age": {}},
        )
        labels = list(ARMS.arms) * (points // 2)
        given = values, None, asked.bounds, sizes, curves if has_curves else None, labels
        age = {"age": {"mean": random.choice([0, 50]), "sd": random.choice([0, 9])}}
        profiles = [
            Profile(people=int(n), numbers=age) if random.random() < 0.9 else None for n in sizes
        ]
        found = doubts_about(check_sites(np.empty((count, 0)), *given), (), ARMS, asked, profiles)
        assert not any("nan" in own or "inf" in own for own in found)
