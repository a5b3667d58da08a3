"""One clean table, and the people who are read from any file of it."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from metahunt.people.reading import read_rows
from metahunt.people.source import RowSource
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import doubts_among

QUESTION = {
    "name": "recovery",
    "estimand": "cate",
    "outcome": {"column": "score"},
    "treatment": {"column": "arm", "treated": "new", "control": "usual", "propensity": 0.5},
    "features": {"age": {"range": [18, 90]}, "sex": {"levels": ["female", "male"]}},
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


def read(file, question=QUESTION, may_infer=True, **settings):
    asked = Question(**{name: own for name, own in question.items() if name != "grid"})
    return read_rows(asked, RowSource(data=file, **settings), may_infer=may_infer)


def doubts(found):
    return " ".join(doubts_among(found.notes))


def assert_same(found, folder, rows=None):
    """The people are those of the clean table, and nothing was doubted."""
    people_file = folder / "clean.csv"
    (people() if rows is None else rows).to_csv(people_file, index=False)
    assert_allclose(found.table, read(people_file).table, atol=1e-6)
    assert not doubts(found)
