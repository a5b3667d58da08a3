"""What an analyst could do with everybody's rows in one place."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from metahunt.learners.design import Design, additive_design
from metahunt.learners.propensity import inverse_chances
from metahunt.learners.survival import pseudo_risks
from metahunt.method import links
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.question import Question
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.target import scores

_MOST_COLUMNS, _MOST_CELLS = 400, 40_000_000


@dataclass(frozen=True, repr=False)
class Pool:
    """Everybody's usable rows. `site` counts from 0, and `covariates` are that site's."""

    site: Indices
    arm: Indices
    outcome: Array
    follow_up: Array
    traits: Array
    covariates: Array

    @classmethod
    def of(cls, sites: Sequence[Rows], covariates: Array) -> Self:
        site = np.repeat(np.arange(len(sites)), [len(rows.table) for rows in sites])
        arm = np.concatenate([rows.treated for rows in sites]).astype(np.intp)
        parts = ([getattr(r, part) for r in sites] for part in ("outcome", "follow_up", "traits"))
        return cls(site, arm, *map(np.concatenate, parts), covariates[site])  # type: ignore[call-arg]

    def among(self, rows: Mask) -> Self:
        return type(self)(*(getattr(self, part.name)[rows] for part in fields(self)))


def outcomes_and_weights(question: Question, pool: Pool) -> tuple[Array, Array]:
    """Return numbers whose weighted mean in an arm is its mean, rate or risk by the last time."""
    outcome, weights = pool.outcome.copy(), np.ones(len(pool.site))
    if question.outcome.kind == "rate":
        outcome, weights = outcome / pool.follow_up, pool.follow_up / pool.follow_up.mean()
    if times := question.outcome.times:
        for members in (pool.arm == arm for arm in np.unique(pool.arm)):
            died = pool.outcome[members] == 1
            outcome[members] = pseudo_risks(pool.follow_up[members], died, np.array(times[-1:]))[
                :, 0
            ]
    if question.treatment and question.treatment.propensity is None:
        counts = np.zeros((pool.site.max() + 1, pool.arm.max() + 1))
        np.add.at(counts, (pool.site, pool.arm), 1)
        # Sites differ in whom they treat, and in how many.
        odds = np.log((counts[:, 1:] + 1) / (counts[:, :1] + 1))[pool.site]
        own = _design(pool.traits, question.traits).straight().people
        weights = weights * inverse_chances(np.hstack([own, odds]), pool.arm)
    return outcome, weights


def arm_means(question: Question, pool: Pool) -> Array:
    """Return (arms, 3): each arm's mean and its 95% interval, taking no account of sites.

    NaN is an empty arm.
    """
    outcome, weights = outcomes_and_weights(question, pool)
    if question.outcome.kind == "rate":  # a score interval needs the exposure as it is
        weights = weights * pool.follow_up.mean()
    found, times = np.full((count_arms(question), 3), np.nan), question.outcome.times
    for arm in np.unique(pool.arm):
        own = pool.arm == arm
        followed = int((pool.follow_up[own] >= times[-1]).sum()) if times else None
        given = outcome[own], weights[own], np.arange(own.sum())
        found[arm] = scores.observed(question.outcome.link, *given, 0.05, followed)
    ends = question.outcome.ends
    return found.clip(*ends) if ends and question.outcome.kind != "rate" else found


def count_arms(question: Question) -> int:
    return len(question.treatment.levels) if question.treatment else 1


def pooled_predictions(question: Question, pool: Pool, folds: Indices) -> Iterator[Array]:
    """Yield (people, arms) for each of five regressions, predicting each fold from the others.

    The first is additive in the features' splines and the arm, and the second adds the sites'
    covariates. Both come again on ranks, since one far value of a skewed number can take a line,
    and still more a rate, anywhere. The last lets features, covariates and arms interact.
    """
    outcome, weights = outcomes_and_weights(question, pool)
    # Rates are fitted as events a person, or the penalty would depend on the unit of time.
    link, unit = question.outcome.link, 1.0
    if question.outcome.kind == "rate":
        unit = pool.follow_up.mean()
    outcome, models = outcome * unit, []
    ones, arms = np.ones((len(outcome), 1)), np.eye(count_arms(question))
    for scaled in (_ranks, np.asarray):
        features = _design(scaled(pool.traits[:, : len(question.features)]), question.features)
        covariates = _design(scaled(pool.covariates), question.target_covariates).straight().people
        additive = np.hstack([ones, features.people, covariates], dtype=np.float64)
        models += [(additive[:, : 1 + features.people.shape[1]], ones)]
        models += [(additive, ones)] * bool(covariates.size)
    straight = features.straight().people
    width = (additive.shape[1] + straight.shape[1] * covariates.shape[1]) * len(arms)
    if width <= min(_MOST_COLUMNS, _MOST_CELLS / len(outcome)):
        crossed = np.hstack([additive, _products(straight, covariates)])
        models.append((crossed, crossed))
    for shared, by_arm in models:
        columns = np.hstack([shared, _products(arms[pool.arm, 1:], by_arm)])
        penalty = np.diag(np.r_[1e-6, np.ones(columns.shape[1] - 1)])
        linear = np.empty((len(outcome), len(arms)))
        for held in (folds == fold for fold in np.unique(folds)):
            known = columns[~held], np.zeros((~held).sum()), outcome[~held], weights[~held]
            common, own = np.split(links.regress(link, *known, penalty)[0], [shared.shape[1]])
            shifts = by_arm[held] @ own.reshape(len(arms) - 1, by_arm.shape[1]).T
            linear[held] = (shared[held] @ common)[:, None] + shifts @ arms[1:]
        yield links.mean_at(link, linear) / unit


def _ranks(table: Array) -> Array:
    return pd.DataFrame(table).rank().to_numpy(float)


def _design(table: Array, specs: Mapping[str, object]) -> Design:
    has_levels = [bool(getattr(spec, "levels", None)) for spec in specs.values()]
    return additive_design(table, table[:1], has_levels, min(_MOST_COLUMNS, 6 * len(specs)) + 30)


def _products(left: Array, right: Array) -> Array:
    return np.asarray(left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
