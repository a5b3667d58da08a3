"""From a site's rows to all that may leave: values on the grid, and facts about the site."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import TypeVar

from sklearn import config_context
from threadpoolctl import ThreadpoolController

from metahunt.errors import InputError, MetaHuntError
from metahunt.people.reading import read_rows
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt.protocol.documents.profile import Profile
from metahunt.tables.formats.header import loose_key
from metahunt_site.config import Recipe
from metahunt_site.data.census import verdicts_before_fitting
from metahunt_site.data.covariates import computed_covariates, profile_of, stated_covariates
from metahunt_site.data.gaps import learn_around_gaps
from metahunt_site.data.hazards import learn_hazards
from metahunt_site.data.learning.choosing import learn
from metahunt_site.data.learning.private import learn_privately
from metahunt_site.data.ledger_views import hash_people
from metahunt_site.data.own_values import own_values
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.differences import People
from metahunt_site.disclosure.policy import Policy, enforce, unchecked

# Warning filters and thread limits belong to the whole process.
_ONE_AT_A_TIME = Lock()
# Made once, since its search is slow. The learners' imports above have loaded every library.
_THREADS = ThreadpoolController()
Found = TypeVar("Found")
IsTooClose = Callable[[list[str], int, People, People], bool]


def answer_by(
    manifest: Manifest,
    recipe: Recipe,
    policy: Policy,
    secret: bytes,
    is_too_close: IsTooClose = lambda *_: False,
) -> Answer:
    """`secret` is the ledger's key, and `is_too_close` its question of that name."""
    check_has_rows(manifest, recipe.has_rows or bool(recipe.values))
    policy = policy.tightened_by(manifest.policy)
    policy = policy.tightened_by(PolicyRequest(epsilon=recipe.epsilon))
    stated = stated_covariates(manifest, recipe.covariates, has_rows=recipe.has_rows)

    def learnt() -> Answer:
        may_infer = not policy.epsilon
        rows = read_rows(manifest, recipe, may_infer=may_infer) if recipe.has_rows else None
        answer = _answer(manifest, rows, recipe, policy, secret, is_too_close)
        covariates = {name: (stated | answer.covariates)[name] for name in manifest.covariates}
        return replace(answer, covariates=covariates)

    return discreetly(learnt)


def check_has_rows(manifest: Manifest, has_rows: bool) -> None:
    if not has_rows:
        raise InputError(
            f'There are no rows to answer "{manifest.name}" from. Give `data` or `query`, '
            f"which site.toml takes under [analyses.{manifest.name}].",
            mended_by_data=1,
        )


def discreetly(work: Callable[[], Found]) -> Found:
    """This is the only way in to the rows, and nothing that a library says of them comes out."""
    try:
        # One thread, because sums taken in another order would change the last digits.
        # scikit-learn's checks cost more than a small fit, and `learn` checks what comes out.
        with (
            _ONE_AT_A_TIME,
            warnings.catch_warnings(action="ignore"),
            _THREADS.limit(limits=1),
            config_context(assume_finite=True, skip_parameter_validation=True),
        ):
            return work()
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


def _answer(
    manifest: Manifest,
    rows: Rows | None,
    recipe: Recipe,
    policy: Policy,
    secret: bytes,
    is_too_close: IsTooClose,
) -> Answer:
    verdicts = verdicts_before_fitting(manifest, rows, recipe, policy)
    notes = list(rows.notes) if rows else []
    enforce([*verdicts, unchecked("a safe model and ledger", "nothing was fitted")], notes)
    people = everyone = hash_people(rows, secret) if rows else None
    outcomes = sorted({loose_key(manifest.outcome.column), *([people.outcome] if people else [])})

    computed: dict[str, float] = {}
    profile: Profile | None = None
    if rows and not policy.epsilon:
        computed = computed_covariates(rows, manifest, policy)
        profile = profile_of(rows, manifest, policy) if manifest.uncertainty else None

    hazards = []
    if recipe.values:
        learnt = own_values(recipe.values, manifest, rows, recipe.decimal, policy)
    elif rows and policy.epsilon:
        learnt, computed, profile = learn_privately(rows, manifest, policy)
    elif rows and everyone and manifest.uncertainty:
        is_close = partial(is_too_close, outcomes, policy.min_difference, everyone)
        given = rows, everyone, manifest, recipe.learner, policy, secret
        learnt, people, kept = learn_around_gaps(*given, is_close)
        if manifest.outcome.hazard_ratio and len(learnt.values):
            hazards = learn_hazards(rows, kept, manifest, recipe.learner, policy, secret)
    else:
        assert rows is not None
        learnt = learn(rows, manifest, recipe.learner, policy, secret, rows)
    verdicts, notes = verdicts + learnt.verdicts, notes + learnt.notes
    enforce(verdicts, notes)
    if profile and learnt.poor_overlap:
        profile = profile.model_copy(update={"poor_overlap": True})

    return Answer(
        values=learnt.listed,
        covariates=dict(computed),
        notes=notes,
        verdicts=verdicts,
        policy=policy,
        model=_model(recipe, policy),
        computed=list(computed),
        hazards=hazards,
        errors=learnt.curves if manifest.uncertainty else None,
        profile=profile if manifest.uncertainty else None,
        outcomes=outcomes,
        people=people,
        everyone=None if people is everyone else everyone,
    )


def _model(recipe: Recipe, policy: Policy) -> str:
    if policy.epsilon:
        return f"ridge regression with differential privacy at epsilon {policy.epsilon:g}"
    return "the site's own model" if recipe.values else f"the learner {recipe.learner}"
