"""Sites' functions, by the agent's own path from a file through its policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.site_answers import site_answer
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy

LEARNERS = ["linear", "spline", "forest", "boosting"]


def as_manifest(analysis: dict[str, Any]) -> Manifest:
    return Manifest.model_validate(
        analysis | {"covariates": {}, "published_at": "2026-01-01T00:00Z"}
    )


def site_function(manifest: Manifest, rows: pd.DataFrame, learner: str) -> Array:
    return np.array(site_answer(manifest, rows, learner, Policy()).values)


def fit_arguments(answers: Sequence[Answer]) -> dict[str, Any]:
    """Return what `MetaHunt.fit` takes of the answers to an analysis with `uncertainty`."""
    return {
        "F": np.array([answer.values for answer in answers], dtype=np.float64),
        "errors": np.array([answer.errors for answer in answers], dtype=np.float32),
        "sample_sizes": np.array([answer.profile and answer.profile.people for answer in answers]),
    }
