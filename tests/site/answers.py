"""Answers to one-feature questions, under a fixed secret so that their random parts repeat."""

import numpy as np

from benchmarks.site_answers import site_answer
from metahunt.protocol.analysis.manifest import Manifest
from metahunt_site.disclosure.policy import Policy

TRIAL = {"column": "arm", "treated": "new", "control": "usual", "propensity": 0.5}
LEARNERS = {
    "mean": ["auto", "linear", "spline", "forest", "boosting"],
    "cate": ["auto", "linear", "spline", "forest", "boosting", "causal-forest"],
}
EVERY_LEARNER = [(estimand, name) for estimand, names in LEARNERS.items() for name in names]


def question(estimand="mean", *, uncertainty=True, **points):
    """A feature whose points are words has those as its levels."""
    return {
        "name": "recovery",
        "estimand": estimand,
        "uncertainty": uncertainty,
        "outcome": {"column": "score"},
        "treatment": TRIAL if estimand == "cate" else None,
        "features": {
            name: {"levels": list(dict.fromkeys(own))} if isinstance(own[0], str) else {}
            for name, own in points.items()
        },
        "covariates": {},
        "grid": {"points": points},
    }


def answer(asked, rows, learner="auto", id=None, **policy):
    manifest = Manifest(**asked, published_at="2026-01-01T00:00:00Z")
    return site_answer(manifest, rows, learner, Policy(**policy), id)


def variance(found, weights):
    return np.sum((np.array(found.errors) @ weights) ** 2)


def skip_cross_fitting(monkeypatch):
    """It is most of a release's time. A test of what happens to a release needs only values."""

    def signed_outcomes(task, regress):
        return task.outcome * (4 * task.treated - 2)

    monkeypatch.setattr("metahunt.learners.format1.doubly_robust.effect_scores", signed_outcomes)
