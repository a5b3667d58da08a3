"""What flattens a site's function, and how a fit gives the shape back. All through the agent."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.site_answers import fitted, published, site_answer
from metahunt.answers import queries
from metahunt.authoring.drafting import draw_grid
from metahunt.method import links
from metahunt.method.measuring import bending
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.api import SummaryRequest
from metahunt.target.building import for_target
from metahunt.target.evaluating import linear_values
from metahunt_site.disclosure.policy import Policy

pytestmark = pytest.mark.slow

RISK = {"column": "y", "levels": ["0", "1"]}
ARMS = {"estimand": "arms", "treatment": {"column": "arm", "arms": [*"AB"], "propensity": 0.25}}
AGE, SEX = {"age": {"range": [0, 240]}}, {"sex": {"levels": ["F", "M"]}}


def answered(tables, learner="auto", **fields):
    asked = {"name": "shape", "estimand": "mean", "uncertainty": True, "outcome": {"column": "y"}}
    manifest = published(asked | fields)
    return manifest, [site_answer(manifest, rows, learner, Policy()) for rows in tables]


def summary(manifest, model, **functional):
    return queries.pooled(model, SummaryRequest(functional=functional), manifest.grid.points, ())


@cache
def parabola(count, seed):
    random = np.random.default_rng(seed)
    age, arm = random.normal(60, 10, count).round(1), random.choice([*"AAAB"], count)
    y = ((age - 60) / 10) ** 2 + random.normal(0, 0.5, count)
    return pd.DataFrame({"age": age, "arm": arm, "y": y})


def test_a_curve_that_a_wide_range_straightened_is_restored():
    manifest, answers = answered([parabola(400, seed) for seed in range(12)], features=AGE)
    on_the_grid, today = (fitted(manifest, answers, own) for own in (1, 2))
    assert summary(manifest, on_the_grid, at={"age": 60}).lower > 0.5
    found = summary(manifest, today, at={"age": 60})
    assert found.lower < 0 < found.upper < found.lower + 1


def test_a_small_arms_curve_is_no_straighter_than_a_large_ones():
    rows = parabola(400, 0)
    # Three copies of the same people have the same least squares, but for the ridge.
    rows = pd.concat([rows.assign(arm=arm, y=rows["y"] + n * 1e-9) for n, arm in enumerate("AAAB")])
    _, (answer,) = answered([rows], features=AGE, **ARMS)
    large, small = np.reshape(answer.values, (-1, 2)).T
    assert small == pytest.approx(large, abs=1e-5)


def few_events(seed):
    """Men have all the events, and a third of the sites have too few for a model."""
    events = 2 if seed % 3 == 0 else 6
    y = np.r_[np.ones(events, int), np.zeros(80 - events, int)]
    return pd.DataFrame({"sex": ["M"] * 40 + ["F"] * 40, "y": y})


def test_a_flat_release_borrows_its_events_share_of_the_others_shape():
    tables = [few_events(seed) for seed in range(9)]
    manifest, answers = answered(tables, outcome=RISK, features=SEX)
    men = pd.concat(tables).query("sex == 'M'")["y"].mean()
    asked = {"subgroup": {"sex": "M"}, "versus": {"sex": "F"}}
    flattened, found = (
        summary(manifest, fitted(manifest, answers, own), **asked) for own in (1, 2)
    )
    assert flattened.estimate == pytest.approx(men * 36 / 42, rel=0.01)
    assert found.estimate == pytest.approx(men, rel=0.01)
    assert (found.sites["standard_error"] > flattened.sites["standard_error"]).all()


def test_where_no_shape_can_be_borrowed_the_fit_and_a_subgroups_answer_say_so():
    manifest, answers = answered([few_events(0)] * 5, outcome=RISK, features=SEX)
    model = fitted(manifest, answers)
    assert any("without regard to features: about 100%" in own for own in model.warnings)
    assert any(
        "too near the overall one" in own
        for own in summary(manifest, model, subgroup={"sex": "M"}).warnings
    )


def test_the_error_curves_show_that_features_go_together(monkeypatch):
    random, names = np.random.default_rng(0), [*"abcd"]
    x = 0.5 * random.standard_normal((24_000, 1)) + 0.87 * random.standard_normal((24_000, 4))
    risks = expit(-3.3 + 0.35 * x.sum(axis=1))
    rows = pd.DataFrame(x.round(2), columns=names).assign(y=1 * (random.random(len(x)) < risks))
    features = {name: {"range": [-8, 8]} for name in names}
    manifest, answers = answered([rows[n::16] for n in range(16)], outcome=RISK, features=features)

    def too_high():
        document = for_target(manifest, fitted(manifest, answers), "fit", {})
        return links.mean_at("logit", linear_values(document, x)).mean() / rows["y"].mean() - 1

    joined = too_high()
    monkeypatch.setattr(bending, "joined", lambda columns, weights, *_: weights)
    assert abs(joined) < 2 / 3 * too_high()


def test_trees_on_a_grid_that_misses_people_are_named():
    random, names = np.random.default_rng(0), [*"abcdef"]
    x = random.standard_normal((1500, 6)).round(2)
    rows = pd.DataFrame(x, columns=names).assign(y=x.sum(axis=1))
    features = {name: {"range": [-30, 30]} for name in names}
    manifest, answers = answered([rows[n::5] for n in range(5)], "boosting", features=features)
    assert any(
        "Have those sites use the learner auto" in own for own in fitted(manifest, answers).warnings
    )


def test_a_site_whose_gaps_leave_too_few_points_is_named_and_does_not_count():
    random, names = np.random.default_rng(0), [*"abcde"]
    features = {name: {"levels": ["no", "yes"]} for name in names} | {
        "x": {"range": [-50, 50]},
        "z": {"range": [-50, 50]},
    }
    rows = pd.DataFrame(random.choice(["no", "yes"], (1200, 5)), columns=names)
    rows = rows.assign(x=random.normal(size=1200), z=random.normal(size=1200))
    tables = [rows.assign(y=rows["x"] + random.normal(size=1200))[n::6] for n in range(6)]
    grid = pd.DataFrame(
        draw_grid({name: Feature(**own) for name, own in features.items()}, 40).points
    )
    tables[0] = tables[0].assign(**grid[names].iloc[0])
    manifest, answers = answered(tables, features=features, grid={"size": 40})
    assert 0 < sum(value is not None for value in answers[0].values) < 4
    model = fitted(manifest, answers)
    assert any('Gaps leave "0000" with values at too few' in own for own in model.warnings)
    assert summary(manifest, model, subgroup=dict(grid[names].iloc[0])).n_sites == 5
