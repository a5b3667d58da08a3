"""One clean table, and what a site answers from any file of it."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks.site_answers import published
from metahunt.support.notices import doubts_among
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.policy import Policy

QUESTION = {
    "name": "recovery",
    "estimand": "cate",
    "outcome": {"column": "score"},
    "treatment": {"column": "arm", "treated": "new", "control": "usual", "propensity": 0.5},
    "features": {"age": {"range": [18, 90]}, "sex": {"levels": ["female", "male"]}},
    "grid": {"size": 40},
}


def people(count=120):
    random = np.random.default_rng(5)
    rows = pd.DataFrame({"record_id": range(1, count + 1), "age": random.integers(18, 91, count)})
    rows["sex"] = random.choice(["female", "male"], count)
    rows["arm"] = random.choice(["new", "usual"], count)
    return rows.assign(score=(30 + rows.age / 4 + random.normal(0, 6, count)).round(1))


def as_csv(rows, folder):
    rows.to_csv(file := folder / "rows.csv", index=False)
    return file


def answer(file, question=QUESTION, policy=None, **settings):
    recipe = Recipe(data=file, learner="linear", **settings)
    return answer_by(published(question), recipe, Policy(**policy or {}), bytes(32))


def doubts(found):
    return " ".join(doubts_among(found.notes))


def assert_same(found, folder, rows=None):
    """The values are those from the clean table, and nothing was doubted."""
    people_file = folder / "clean.csv"
    (people() if rows is None else rows).to_csv(people_file, index=False)
    assert_allclose(found.values, answer(people_file).values, atol=1e-6)
    assert not doubts(found)
