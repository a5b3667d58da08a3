"""From a site's rows to the two things that may leave: values on the grid, and covariates."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from metahunt.arrays import Array
from metahunt.errors import InputError, MetaHuntError
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.question import PolicyRequest
from metahunt.tables.header import loose_key
from metahunt_site import rules
from metahunt_site.config import Recipe
from metahunt_site.covariates import computed_covariates, covariate_verdicts, stated_covariates
from metahunt_site.learning import learn
from metahunt_site.own_values import read_values
from metahunt_site.people import hash_people
from metahunt_site.policy import Policy, enforce, unchecked
from metahunt_site.privacy import learn_privately, privacy_verdicts
from metahunt_site.review import Answer
from metahunt_site.rows import Rows, read_rows

# Warning filters and thread limits belong to the whole process.
_ONE_AT_A_TIME = Lock()


def compute_answer(
    manifest: Manifest,
    data: Path,
    stated: Mapping[str, Any],
    decimal: str | None,
    learner: str = "auto",
) -> Answer:
    """Answer from a file under the default policy, with no home and so with no ledger."""
    recipe = Recipe().changed(data=data, covariates=stated, decimal=decimal, learner=learner)
    return answer_by(manifest, recipe, Policy())


def answer_by(
    manifest: Manifest, recipe: Recipe, policy: Policy, ledger_key: bytes | None = None
) -> Answer:
    """This is the only way in to the rows, and nothing that a library says of them comes out."""
    if not (recipe.has_rows or recipe.values):
        raise InputError(
            f'There are no rows to answer "{manifest.name}" from. Give --data or --query, or '
            f"`data` under [analyses.{manifest.name}] in site.toml."
        )
    policy = policy.tightened_by(manifest.policy).tightened_by(
        PolicyRequest(epsilon=recipe.epsilon)
    )
    stated = stated_covariates(manifest, recipe.covariates, has_rows=recipe.has_rows)
    try:
        # One thread, because sums taken in another order would change the last digits.
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            rows = read_rows(manifest, recipe) if recipe.has_rows else None
            answer = _answer(manifest, rows, recipe, policy)
            people = hash_people(rows, ledger_key) if rows and ledger_key else None
        covariates = {name: (stated | answer.covariates)[name] for name in manifest.covariates}
        names = {loose_key(manifest.outcome.column), *([people.outcome] if people else [])}
        return replace(answer, covariates=covariates, outcomes=sorted(names), people=people)
    except MetaHuntError as error:
        refusal = error
    except Exception as error:
        remedy = "Check the data for extreme values, and report this if they have none."
        if isinstance(error, MemoryError):
            remedy = "Give the agent more memory, or export a random sample of the rows."
        refusal = MetaHuntError(
            f"Learning from the rows failed with {type(error).__name__}. The details are "
            f"withheld, since they may quote the data. Nothing was sent. {remedy}",
            code="learner_failed",
        )
    # Raised out here, and bare, so that it carries no chained exception and no frame with rows.
    refusal.__context__ = None
    raise refusal.with_traceback(None)


def _answer(manifest: Manifest, rows: Rows | None, recipe: Recipe, policy: Policy) -> Answer:
    verdicts = [
        rules.grid_verdict(manifest, policy),
        *rules.people_verdicts(rows, manifest, policy),
        *covariate_verdicts(rows, manifest, policy),
        *(privacy_verdicts(rows, manifest, recipe, policy) if policy.epsilon else ()),
    ]
    notes = list(rows.notes) if rows else []
    enforce([*verdicts, unchecked("a safe model and ledger", "nothing was fitted")], notes)

    if rows and policy.epsilon:
        values, computed = learn_privately(rows, manifest, policy.epsilon, policy.min_people)
        model = f"ridge regression with differential privacy at epsilon {policy.epsilon:g}"
    else:
        computed = computed_covariates(rows, manifest, policy) if rows else {}
        if rows and not recipe.values:
            learnt = learn(rows, manifest, recipe.learner, policy)
            values, model = learnt.values, f"the learner {recipe.learner}"
            verdicts, notes = verdicts + learnt.verdicts, notes + learnt.notes
            enforce(verdicts, notes)
        else:
            values, model = _own_values(manifest, recipe), "the site's own model"
            unseen = [rules.level_rule, rules.parameters_rule, rules.leaf_rule]
            verdicts += [unchecked(rule(policy), "the model is not the agent's") for rule in unseen]
    if not np.isfinite(values).all():
        raise FloatingPointError
    return Answer(values.tolist(), dict(computed), notes, verdicts, policy, model, list(computed))


def _own_values(manifest: Manifest, recipe: Recipe) -> Array:
    assert recipe.values is not None
    return read_values(recipe.values, manifest, None if recipe.has_rows else recipe.decimal)
