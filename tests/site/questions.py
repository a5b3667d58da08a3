"""Small trials, and the questions that are put to them."""

import numpy as np
import pandas as pd

from metahunt.protocol.analysis.grid import Grid
from metahunt.protocol.analysis.question import Question
from metahunt_site import agent
from tests.site.answers import answer

ARMS = {"column": "arm", "arms": ["none", "low", "high"], "propensity": [0.5, 0.25, 0.25]}
DEATH = {"column": "died", "levels": ["0", "1"]}
SURVIVAL = DEATH | {"time": "days", "times": [14, 90, 180]}
SEX = {"sex": {"levels": ["F", "M"]}}


def asking(outcome=DEATH, treatment=ARMS, features=None, **more):
    """Return a manifest's fields. Its grid has each level of the one feature, or two ages."""
    fields = {"name": "recovery", "estimand": "arms" if treatment else "mean", "uncertainty": True}
    fields |= {"outcome": outcome, "treatment": treatment, "features": features or {}}
    fields |= {"covariates": {}} | more
    points = {name: spec.get("levels", [50.0, 70.0]) for name, spec in (features or {}).items()}
    return fields | {"grid": Grid(points=points).crossed_with(Question(**fields).strata)}


def trial(count=400, seed=0):
    """Men die sooner, days tie, some die on day 0, and a third are censored."""
    random = np.random.default_rng(seed)
    sex = random.choice(["F", "M"], count)
    death = random.exponential(np.where(sex == "M", 120, 300)) * (random.random(count) > 0.04)
    end = np.minimum(random.exponential(300, count), 200)
    return pd.DataFrame(
        {
            "arm": np.resize(["none", "none", "low", "high"], count),
            "sex": sex,
            "age": random.integers(30, 90, count),
            "days": (np.minimum(death, end) // 2 * 2).astype(int),
            "died": (death <= end).astype(int),
        }
    )


def values(asked, rows, *shape, **settings):
    return np.array(answer(asked, rows, **settings).values, float).reshape(shape or -1)


MARKUP = "Dose <script>alert(1)</script>"
LAST = {"days": 180}
ANALYSIS = {
    "name": "survival",
    "title": MARKUP,
    "description": "Does the dose <b>matter</b>?\nWe ask every ward.",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": SURVIVAL | {"label": "death", "time_label": "Days <b>since</b> $start$"},
    "treatment": ARMS,
    "include": {"age": {"min": 18}},
    "features": {"sex": {"levels": ["F", "M"], "label": "Sex <b>at birth</b>"}},
    "covariates": {"women": {"share_of": {"sex": "F"}}},
    "grid": {"points": {"sex": ["F", "M"]}},
}


def answer_at_sites(hub, folder, analysis=ANALYSIS, prefix="h"):
    """Seven hospitals answer, and the coordinator fits. The first has a thin arm."""
    name = hub.client.publish(analysis).name
    for seed in range(7):
        rows, site = trial(240, seed), f"{prefix}{seed}"
        if not seed and "treatment" in analysis:
            rows = rows.drop(rows.query("arm == 'high'").index[4:])
        rows.to_csv(file := folder / f"{site}.csv", index=False)
        agent.enrol(home := folder / site, hub.client.invite(site).code, hub.url)
        agent.send(home, agent.prepare(home, name, file).envelope)
    hub.client.fit(name)
