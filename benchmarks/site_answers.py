"""All that a site would release, and what a coordinator would make of it, with no server."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from metahunt.authoring.drafting import try_out
from metahunt.method.fitting import ALGORITHM_VERSION
from metahunt.method.model import Model
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.api import FitOptions, FitSummary
from metahunt.protocol.documents.release import Release
from metahunt_coordinator.fits import computing
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy


def site_answer(
    manifest: Manifest,
    rows: pd.DataFrame,
    learner: str,
    policy: Policy,
    id: str | None = None,
    covariates: Mapping[str, Any] | None = None,
) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(file := Path(folder, "rows.csv"), index=False)
        recipe = Recipe().changed(data=file, learner=learner, id=id, covariates=covariates)
        return answer_by(manifest, recipe, policy, bytes(32))


def published(analysis: Mapping[str, Any]) -> Manifest:
    return try_out(Analysis.model_validate(analysis))


def fitted(
    manifest: Manifest,
    answers: Sequence[Answer],
    algorithm: int = ALGORITHM_VERSION,
    **options: Any,
) -> Model:
    """The model's rows follow the answers."""
    return computed(manifest, answers, FitOptions(**options), algorithm)[0]


def computed(
    manifest: Manifest,
    answers: Sequence[Answer],
    options: FitOptions,
    algorithm: int = ALGORITHM_VERSION,
) -> tuple[Model, FitSummary]:
    parts = ("values", "errors", "covariates", "profile", "hazards")
    releases = (
        Release.model_construct(site=f"{number:04}", **{part: getattr(own, part) for part in parts})
        for number, own in enumerate(answers)
    )
    inputs = computing.arrange(manifest, computing.collect(manifest, releases), options, algorithm)
    return computing.compute(manifest, inputs, options)
