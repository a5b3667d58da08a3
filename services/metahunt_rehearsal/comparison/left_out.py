"""What federating costs: the federation beside pooled rows, on sites that were left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metahunt.answers.totals.shapes import shape_from
from metahunt.method import links
from metahunt.method.sites.threads import one_thread
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.processes import Progress, in_order
from metahunt.target import evaluating
from metahunt.target.building import for_target, for_usual_site
from metahunt.totals.sums import People
from metahunt_rehearsal.comparison import pooled, totals_of_rows
from metahunt_rehearsal.comparison.pooled import Pool
from metahunt_rehearsal.federation.agents import Answered, Member
from metahunt_site.data.covariates import values_behind
from metahunt_site.data.summing import scaled

FOLDS = 5
_MATERIAL = 0.01  # of the plain average's error


@dataclass(frozen=True)
class Errors:
    """Root mean squared errors. `plain` gives everyone the other sites' average.

    With an `arm` they are errors in its effect, and otherwise in the outcome.
    `excess` is the federation's squared error less the pooled model's, in standard errors.
    """

    arm: str | None
    federation: float
    pooled: float
    plain: float
    excess: float

    def explained(self, error: float) -> float:
        """Return R², against the plain average."""
        return 1 - (error / self.plain) ** 2 if self.plain else 0.0


@dataclass(frozen=True)
class Cost:
    """`unserved` people get no number from the federation, and count for neither model."""

    folds: int
    sites: int
    people: int
    unserved: int
    for_people: Errors | None
    for_sites: list[Errors]


def pool_of(question: Question, members: Sequence[Member], rows: Sequence[Rows]) -> Pool:
    """Each site's covariates are exact here, and a level stands as its place."""
    table = np.full((len(members), len(question.target_covariates)), np.nan)
    for column, (name, spec) in zip(table.T, question.target_covariates.items(), strict=True):
        for place, (member, own) in enumerate(zip(members, rows, strict=True)):
            if not spec.source:
                stated = member.stated[name]
                column[place] = spec.levels.index(stated) if spec.levels else stated
            elif len(values := values_behind(own, spec)):
                column[place] = values.mean()
        known = column[~np.isnan(column)]
        column[np.isnan(column)] = known.mean() if len(known) else 0
    return Pool.of(rows, table)


def cost_of(
    question: Question,
    answered: Answered,
    names: Sequence[str],
    pool: Pool,
    jobs: int,
    progress: Progress,
    has_totals: bool = False,
) -> Cost | None:
    """Leave out a fold of the sites at a time. Those that declined are left out in turn too.

    So the pooled model also learns from sites that are too small to take part, as it really could.
    Risks are compared at the last of the `question`'s times. If the fit `has_totals`, the pool has
    their own features too, and both models use them.
    """
    takes_part = np.isin(names, list(answered.releases))
    if (spare := int(takes_part.sum()) - FEWEST_SUBMISSIONS) < 1:
        return None
    n_folds = max(FOLDS, -(-int(takes_part.sum()) // spare))
    order = np.lexsort([np.random.default_rng(0).permutation(len(names)), ~takes_part])
    folds = np.empty(len(names), np.intp)
    folds[order] = np.arange(len(names)) % n_folds
    summed = None
    if has_totals and question.totals:
        people = People(pool.traits, pool.arm, pool.outcome, pool.follow_up)
        summed = scaled(question.in_totals, people)
        listed = list(question.in_totals.traits)
        features = question.features | question.totals.features
        question = question.model_copy(update={"features": features, "totals": None})
        pool = replace(pool, traits=pool.traits[:, list(map(listed.index, question.traits))])
    ours = np.full((len(pool.site), pooled.count_arms(question)), np.nan)
    tasks = [
        (
            answered.among(np.array(names)[takes_part & (folds != fold)].tolist()),
            pool.among(folds[pool.site] == fold),
            len(question.outcome.times or [0]) - 1,
            summed and (summed, pool.site, folds[pool.site] != fold),
        )
        for fold in range(n_folds)
    ]
    for fold, predicted in enumerate(
        in_order(_federated, tasks, jobs, progress, is_repeatable=True)
    ):
        ours[folds[pool.site] == fold] = predicted

    outcome, weights = pooled.outcomes_and_weights(question, pool)
    plain = np.empty_like(ours)
    for held in (folds[pool.site] == fold for fold in range(n_folds)):
        plain[held] = pooled.arm_means(question, pool.among(~held))[:, 0]
    models = [ours, plain, *pooled.pooled_predictions(question, pool, folds[pool.site])]
    own_arm = np.array([model[np.arange(len(outcome)), pool.arm] for model in models])
    served = ~np.isnan(own_arm).any(axis=0)
    for_people, for_sites = None, []
    if question.estimand != "cate":  # a person's own effect is never seen
        misses, shares = (own_arm - outcome)[:, served], weights[served]
        for_people = _errors(None, misses, shares, pool.site[served])
        sizes, means = _by_site(pool.site[served], shares, misses)
        for_sites.append(_errors(None, means, sizes, np.arange(len(sizes))))
    for arm, level in list(enumerate(question.treatment.levels if question.treatment else ()))[1:]:
        effects = np.array([model[:, arm] - model[:, 0] for model in models])
        for_sites.append(_errors_of_effects(level, arm, effects, pool, outcome, weights))
    found = [errors for errors in for_sites if errors]
    n_sites = len(np.unique(pool.site[served]))
    return Cost(n_folds, n_sites, int(served.sum()), int((~served).sum()), for_people, found)


@one_thread()
def _federated(
    known: Answered, new: Pool, time: int, summed: tuple[People, Indices, Mask] | None
) -> Array:
    """Return (people, arms) at one time, from the model that each one's site would get.

    With totals, `summed` has everyone, their sites, and who of them is known.
    """
    manifest, model, shape = known.manifest, known.fit(conformal="none"), None
    if summed:
        everyone, sites, is_known = summed
        people = People(*(part[is_known] for part in vars(everyone).values()))
        shape = shape_from(totals_of_rows.opened(manifest, people, sites[is_known])[0], "rehearsal")
    usual = for_usual_site(manifest, model, "rehearsal") if shape else None
    found = np.zeros((len(new.site), pooled.count_arms(manifest)))
    for rows in (new.site == site for site in np.unique(new.site)):
        covariates = _as_stated(manifest, new.covariates[rows][0])
        levels = model.sites.encoding.levels
        if any(
            levels.get(name) and own not in (levels[name] or ()) for name, own in covariates.items()
        ):
            found[rows] = np.nan  # no site that took part has this level
            continue
        document = for_target(manifest, model, "rehearsal", covariates)
        document = shape.departing(document, usual) if shape and usual else document
        features = new.traits[rows, : len(document.question.features)]
        values = links.mean_at(document.link, evaluating.linear_values(document, features))
        values = values.clip(*manifest.bounds) if manifest.bounds else values
        values = np.where(evaluating.reasons(document, features)[0], np.nan, values)[..., time]
        # An effect stands as the treated arm's value, over a control arm of zero.
        found[rows] = values * [0, 1] if manifest.estimand == "cate" else values
    return found


def _as_stated(question: Question, numbers: Array) -> Mapping[str, float | str]:
    pairs = zip(question.target_covariates.items(), numbers.tolist(), strict=True)
    return {name: spec.levels[int(own)] if spec.levels else own for (name, spec), own in pairs}


def _errors_of_effects(
    level: str, arm: int, effects: Array, pool: Pool, outcome: Array, weights: Array
) -> Errors | None:
    """Set each site's predicted effect, averaged over its people, against its own estimate."""
    weights = weights * ~np.isnan(effects).any(axis=0)
    predicted = _by_site(pool.site, weights, np.nan_to_num(effects))[1]
    (n_treated, treated), (n_control, control) = (
        _by_site(pool.site, weights * (pool.arm == own), outcome[None]) for own in (arm, 0)
    )
    precision = n_treated * n_control / np.maximum(n_treated + n_control, 1e-300)
    return _errors(level, predicted - (treated - control), precision, np.arange(len(precision)))


def _by_site(site: Indices, weights: Array, values: Array) -> tuple[Array, Array]:
    """Return each site's weight, and its mean of each row of `values`."""
    sizes = np.bincount(site, weights).astype(float)
    sums = np.array([np.bincount(site, weights * row) for row in values])
    return sizes, sums / np.where(sizes > 0, sizes, 1)


def _errors(arm: str | None, misses: Array, weights: Array, site: Indices) -> Errors | None:
    """`misses` has a row for the federation, the plain average, and each pooled model."""
    if len(np.unique(site[weights > 0])) < 2:
        return None
    shares = weights / weights.sum()
    with np.errstate(over="ignore"):  # a pooled model may have run away
        squared = misses**2 @ shares
    best = 2 + int(np.argmin(squared[2:]))
    excess = misses[0] ** 2 - misses[best] ** 2
    by_site = np.bincount(site, shares * (excess - excess @ shares))
    count = len(np.unique(site[weights > 0]))
    error = np.sqrt(by_site @ by_site * count / (count - 1))
    federation, plain, best_pooled = np.sqrt(squared[[0, 1, best]]).tolist()
    # A difference that no table would show is none, however regular it is.
    is_material = error > 0 and abs(federation - best_pooled) > _MATERIAL * plain > 0
    standardised = float(excess @ shares / error) if is_material else 0.0
    return Errors(arm, federation, best_pooled, plain, standardised)
