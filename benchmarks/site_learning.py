"""A site's function, by the agent's own path from a file through its policy."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import Array
from metahunt.protocol.manifest import Manifest
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.policy import Policy

LEARNERS = ["linear", "spline", "forest", "boosting"]


def as_manifest(analysis: dict[str, Any]) -> Manifest:
    return Manifest.model_validate(
        analysis | {"covariates": {}, "published_at": "2026-01-01T00:00Z"}
    )


def site_function(manifest: Manifest, rows: pd.DataFrame, learner: str) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(file := Path(folder, "rows.csv"), index=False)
        recipe = Recipe().changed(data=file, learner=learner)
        return np.array(answer_by(manifest, recipe, Policy(), bytes(32)).values)
