"""The cross-fitted doubly robust learner of a treatment effect (Kennedy's DR-learner)."""

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

from metahunt.errors import InputError
from metahunt.learners.design import MANY_ROWS, Regress, Task
from metahunt.learners.format1.ridge_from_sums import predicted
from metahunt.learners.format1.tuned_ridge import Folds, out_of_fold
from metahunt.support.arrays import Array, Indices

_FOLDS = 5
_INVERSE_PENALTIES = (0.01, 0.1, 1.0)
_LEAST_PROPENSITY = 0.025


def scores_of(task: Task, regress: Regress) -> Array:
    """Return a number a row, whose mean given the features is the function that was asked for."""
    return effect_scores(task, regress) if task.estimand == "cate" else task.outcome


def effect_scores(task: Task, regress: Regress) -> Array:
    """Return a number a row whose mean is the effect, if arms' models or propensity hold."""
    design, treated, outcome = task.design, task.treated, task.outcome
    people, folds = design.people, stratified_folds(treated)
    propensity = task.propensity or estimated_propensity(people, treated, folds)

    expected = [out_of_fold(regress, design, outcome, treated == arm, folds) for arm in (0, 1)]
    surprise = outcome - np.where(treated, expected[1], expected[0])
    correction = surprise * (treated - propensity) / (propensity * (1 - propensity))
    return np.asarray(expected[1] - expected[0] + correction)


def stratified_folds(treated: Array) -> Folds:
    """Return each fold's training and held-out rows. A lenient policy can allow tiny arms."""
    smaller = int(min(treated.sum(), len(treated) - treated.sum()))
    if smaller < 2:
        raise InputError("An effect needs two rows in each arm. Try again when there are more.")
    splitter = StratifiedKFold(min(_FOLDS, smaller), shuffle=True, random_state=0)
    return list(splitter.split(treated, treated))


def estimated_propensity(people: Array, treated: Array, folds: Folds) -> Array:
    """Return held-out chances of treatment, from the logistic model that predicts them best.

    The share treated competes too, so a randomised trial pays little for the estimation.
    """
    found = np.empty((len(_INVERSE_PENALTIES) if people.shape[1] else 0, len(treated)))
    for training, held_out in folds:
        sample = _sample(training, treated)
        known = people[sample].astype(np.float64)
        for chances, strength in zip(found, _INVERSE_PENALTIES, strict=False):
            model = LogisticRegression(C=strength, solver="newton-cholesky")
            model.fit(known, treated[sample])
            coefficients = np.r_[model.intercept_, model.coef_[0]]
            chances[held_out] = expit(predicted(coefficients, people, held_out))
    # Extreme chances would let a few people dominate. The limit follows an unequal allocation.
    least = min(_LEAST_PROPENSITY, min(treated.mean(), 1 - treated.mean()) / 5)
    candidates = [np.full(len(treated), treated.mean()), *found.clip(least, 1 - least)]
    return max(candidates, key=lambda own: np.log(np.where(treated, own, 1 - own)).sum())


def _sample(training: Indices, treated: Array) -> Indices:
    """Return rows enough for a logistic model: all, or an even share that has both arms."""
    step = max(len(training) // MANY_ROWS, 1)
    arms = [training[treated[training] == arm][::step] for arm in (0, 1)]
    return np.sort(np.concatenate(arms))
