"""From a site's file to the two things that may leave: values on the grid, and covariates."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from metahunt.arrays import Array
from metahunt.errors import InputError, MetaHuntError, PolicyError
from metahunt.protocol.covariates import check_covariates
from metahunt.protocol.manifest import Manifest
from metahunt.text import label_key, quoted
from metahunt_site import policy
from metahunt_site.learners.design import additive_design
from metahunt_site.learners.doubly_robust import treatment_effect
from metahunt_site.learners.regressors import LEARNERS, Regress
from metahunt_site.rows import Rows, read_rows

# Warning filters and thread limits belong to the whole process.
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True)
class Answer:
    """`notes` are for the operator, and stay at the site."""

    values: list[float]
    covariates: dict[str, float | str]
    notes: list[str]


def compute_answer(
    manifest: Manifest,
    data: Path,
    stated: Mapping[str, Any],
    decimal: str | None,
    learner: str = "auto",
) -> Answer:
    """This is the only way in to the rows, and nothing that a library says of them comes out."""
    if learner not in LEARNERS:
        raise InputError(f'There is no learner "{learner}". Choose one of {quoted(LEARNERS)}.')
    covariates = _stated_covariates(manifest, stated)
    try:
        # One thread, because sums taken in another order would change the last digits.
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            rows = read_rows(data, manifest, decimal)
            policy.check_people(rows, manifest)
            covariates |= policy.computed_covariates(rows, manifest)
            features, notes = policy.hide_small_groups(rows, manifest)
            values = _learn(manifest, rows, features, LEARNERS[learner])
        ordered = {name: covariates[name] for name in manifest.covariates}
        return Answer(values.tolist(), ordered, rows.notes + notes)
    except MetaHuntError as error:
        refusal = error
    except Exception as error:
        refusal = MetaHuntError(
            f"Learning from {data.name} failed with {type(error).__name__}. The details are "
            "withheld, since they may quote the data. Nothing was sent. Check the file for "
            "extreme values, and report this if it has none.",
            code="learner_failed",
        )
    # Raised out here, and bare, so that it carries no chained exception and no frame with rows.
    refusal.__context__ = None
    raise refusal.with_traceback(None)


def _stated_covariates(manifest: Manifest, stated: Mapping[str, Any]) -> dict[str, float | str]:
    for name, spec in manifest.covariates.items():
        if spec.computed and label_key(name) in map(label_key, stated):
            raise InputError(
                f'The agent computes the covariate "{name}" from the rows. Do not state it.',
                code="invalid_covariate",
            )
    asked = {name: spec for name, spec in manifest.covariates.items() if not spec.computed}
    return check_covariates(stated, asked, "The site's description (--covariate KEY=VALUE)")


def _learn(manifest: Manifest, rows: Rows, features: Array, regress: Regress) -> Array:
    most_columns = len(rows.outcome) // policy.PEOPLE_A_PARAMETER - 1  # the intercept is one
    design = additive_design(
        features,
        manifest.grid.as_numbers(manifest.features),
        [bool(feature.levels) for feature in manifest.features.values()],
        most_columns,
    )
    if design.people.shape[1] > most_columns:
        raise PolicyError(
            f"The site declines to release: even a linear model has {design.people.shape[1] + 1} "
            f"parameters, and its policy needs {policy.PEOPLE_A_PARAMETER} people for each. "
            "Nothing was sent. Ask the analyst for an analysis with fewer features."
        )
    if manifest.treatment:
        values = treatment_effect(
            design, rows.treated, rows.outcome, manifest.treatment.propensity, regress
        )
    else:
        values = regress(design.people, rows.outcome, design.grid, design.bends)
    if not np.isfinite(values).all():
        raise FloatingPointError
    return np.clip(values, *manifest.bounds) if manifest.bounds else values
