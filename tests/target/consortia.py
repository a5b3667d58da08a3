"""Small fitted consortia, made once, and their models."""

from functools import cache

import numpy as np

from benchmarks.site_answers import fitted, published, site_answer
from benchmarks.target_models import draw_people, draw_site, manifest_of
from metahunt import TargetModel
from metahunt.target.building import for_target
from metahunt_site.disclosure.policy import Policy
from tests.site.questions import ANALYSIS, trial

TYPICAL = np.zeros(4)


def people(kind, count, site=TYPICAL, seed=0):
    return draw_people(kind, site, count, np.random.default_rng([1, seed]))


@cache
def consortium(kind):
    """Return the manifest, the fit and the sites' answers. Nobody is of the kind "b"."""
    manifest, random, answers = manifest_of(kind), np.random.default_rng(0), []
    for _ in range(12):
        rows = draw_people(kind, site := draw_site(0.3, random), 900, random).query("kind != 'b'")
        answers.append(site_answer(manifest, rows, "auto", Policy(), covariates={"w": site[0]}))
    return manifest, fitted(manifest, answers), answers


@cache
def model_of(kind):
    return TargetModel(for_target(*consortium(kind)[:2], "fit", {"w": 0.0}))


def on_the_grid(fit, encoded):
    """What the fit answers for one target at the published points."""
    return fit.asked(None)[0].rule.predict(encoded)[0]


def model_from(analysis, tables, learner="auto", **covariates):
    manifest = published(analysis)
    answers = [site_answer(manifest, rows, learner, Policy()) for rows in tables]
    return TargetModel(for_target(manifest, fitted(manifest, answers), "fit", covariates))


@cache
def survival_model():
    return model_from(ANALYSIS, [trial(500, seed) for seed in range(8)], women=0.5)
