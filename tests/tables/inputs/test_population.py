import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt import MetaHuntWarning, population_weights
from metahunt.authoring.drafting import draw_grid
from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.inputs.population import describe_people
from tests.federation import analysis

MANIFEST = Manifest(**analysis(), published_at="2026-01-01T00:00:00Z")


def test_people_go_to_their_nearest_grid_points_and_ties_are_shared(tmp_path):
    (tmp_path / "people.csv").write_text("sex,age\nfemale,22\nmale,79\nmale,50\nmale,39\n")
    as_frames = pd.DataFrame(MANIFEST.grid.points), pd.read_csv(tmp_path / "people.csv")
    for grid, people in ((MANIFEST, tmp_path / "people.csv"), as_frames):
        with warnings.catch_warnings(action="error"):
            weights = population_weights(grid, people)
        assert_allclose(4 * weights, [1, 0, 0, 0, 0, 0.5 + 1, 0.5, 1])


def test_missing_values_follow_the_other_people_not_the_grid():
    grid, people = (
        pd.DataFrame({"age": range(18, 91), "x": 0}),
        pd.DataFrame({"age": [20, 30, None] * 10, "x": 0}),
    )
    with warnings.catch_warnings(action="error"):
        assert population_weights(grid, people) @ grid["age"] == pytest.approx(25)


def test_the_default_grid_is_balanced_to_the_people_without_a_warning():
    random, flags = np.random.default_rng(0), [f"flag{number}" for number in range(8)]
    features = {"age": Feature(range=(18, 90))} | dict.fromkeys(flags, Feature(levels=["n", "y"]))
    grid = pd.DataFrame(draw_grid(features, 500).points)
    people = pd.DataFrame(random.choice(["n", "y"], (300, 8), p=[0.7, 0.3]), columns=flags)
    people["age"] = random.normal(80, 4, 300)
    with warnings.catch_warnings(action="error"):
        weights = population_weights(grid, people)
    assert weights @ grid["age"] == pytest.approx(people["age"].mean(), abs=0.1)
    assert weights @ (grid["age"] - 80) ** 2 == pytest.approx(
        ((people["age"] - 80) ** 2).mean(), rel=0.03
    )
    assert_allclose(weights @ (grid[flags] == "y"), (people[flags] == "y").mean(), atol=0.01)


def test_people_beyond_the_grid_get_its_edge_and_a_warning():
    with pytest.warns(MetaHuntWarning, match="differ by at most 4.50 standard"):
        weights = population_weights(pd.DataFrame({"x": [0, 1]}), pd.DataFrame({"x": [4.5, 6.5]}))
    assert_allclose(weights, [0, 1], atol=1e-3)


def test_a_population_without_a_feature_is_named():
    with pytest.raises(InputError, match='one column each for "sex"'):
        population_weights(MANIFEST, pd.DataFrame({"age": [30]}))


def test_a_feature_that_nobody_has_is_named_and_not_described():
    features = {"age": Feature(range=(0, 120)), "sex": Feature(levels=["F", "M"])}
    with pytest.warns(MetaHuntWarning, match='no value of "sex"'):
        found = describe_people(features, pd.DataFrame({"age": [40, 60], "sex": None}))
    assert (found.shares, found.numbers["age"].mean) == ({}, 50)
