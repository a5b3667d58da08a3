"""From a site's rows to the two things that may leave: values on the grid, and covariates."""

import warnings
from dataclasses import replace
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from metahunt.arrays import Array
from metahunt.errors import InputError, MetaHuntError
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.question import Feature, PolicyRequest
from metahunt.tables.formats.header import loose_key
from metahunt_site.config import Recipe
from metahunt_site.data.covariates import computed_covariates, peoples_values, stated_covariates
from metahunt_site.data.hashing import hash_people
from metahunt_site.data.learning import learn
from metahunt_site.data.own_values import read_values
from metahunt_site.data.private_learning import learn_privately
from metahunt_site.data.rows import Rows, read_rows
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy, enforce, unchecked

# Warning filters and thread limits belong to the whole process.
_ONE_AT_A_TIME = Lock()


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
    census = _census(rows, manifest) if rows else None
    verdicts = [
        rules.grid_verdict(manifest, policy),
        *rules.people_verdicts(census, manifest, policy),
        *(
            rules.covariate_verdict(census, n, policy)
            for n, c in manifest.covariates.items()
            if c.computed
        ),
    ]
    if policy.epsilon:
        verdicts += rules.privacy_verdicts(None if recipe.values else census, manifest, policy)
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
            assert recipe.values is not None
            values = read_values(recipe.values, manifest, None if rows else recipe.decimal)
            model = "the site's own model"
            unseen = [rules.level_rule, rules.parameters_rule, rules.leaf_rule]
            verdicts += [unchecked(rule(policy), "the model is not the agent's") for rule in unseen]
    if not np.isfinite(values).all():
        raise FloatingPointError
    return Answer(values.tolist(), dict(computed), notes, verdicts, policy, model, list(computed))


def _census(rows: Rows, manifest: Manifest) -> rules.Census:
    distinct = None
    if rows.ids is None and not all(map(_is_discrete, rows.table.T, rows.columns.values())):
        bits = rows.table.view(np.uint64)  # sorted; and unlike NaN, its bits equal themselves
        distinct = 1 + int((bits[1:] != bits[:-1]).any(axis=1).sum())
    behind = {
        name: len(peoples_values(rows, manifest, spec.mean_of)) if spec.mean_of else rows.n_people
        for name, spec in manifest.covariates.items()
    }
    smaller = min(rows.people_in(rows.treated == arm) for arm in (0, 1))
    return rules.Census(
        len(rows.table), rows.n_people, rows.ids is not None, smaller, distinct, behind
    )


def _is_discrete(column: Array, spec: Feature) -> bool:
    """Say if it has levels or is binary. Two values alone may be two people's measurements."""
    seen = column[~np.isnan(column)]
    codings = [(0, 1), (1, 2), spec.range or (0, 1)]
    return bool(spec.levels) or any(np.isin(seen, coding).all() for coding in codings)
