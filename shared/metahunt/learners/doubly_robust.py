"""The cross-fitted doubly robust learner of a treatment effect (Kennedy's DR-learner)."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

from metahunt.arrays import Array, Indices
from metahunt.errors import InputError
from metahunt.learners.design import MANY_ROWS, Task
from metahunt.learners.regressors import Regress

_FOLDS = 5
_INVERSE_PENALTIES = (0.01, 0.1, 1.0)
_LEAST_PROPENSITY = 0.025


def effect_scores(task: Task, regress: Regress) -> Array:
    """Return a number a row whose mean is the effect, if arms' models or propensity hold."""
    design, treated, outcome = task.design, task.treated, task.outcome
    people, folds = design.people, stratified_folds(treated)
    propensity = task.propensity or estimated_propensity(people, treated, folds)

    expected = np.empty((2, len(outcome)))
    for training, held_out in folds:
        for arm in (0, 1):
            members = training[treated[training] == arm]
            expected[arm, held_out] = regress(
                people[members], outcome[members], people[held_out], design.bends
            )
    surprise = outcome - np.where(treated, expected[1], expected[0])
    correction = surprise * (treated - propensity) / (propensity * (1 - propensity))
    return np.asarray(expected[1] - expected[0] + correction)


def stratified_folds(treated: Array) -> list[tuple[Indices, Indices]]:
    """Return each fold's training and held-out rows. A lenient policy can allow tiny arms."""
    smaller = int(min(treated.sum(), len(treated) - treated.sum()))
    if smaller < 2:
        raise InputError("An effect needs two rows in each arm. Try again when there are more.")
    splitter = StratifiedKFold(min(_FOLDS, smaller), shuffle=True, random_state=0)
    return list(splitter.split(treated, treated))


def estimated_propensity(
    people: Array, treated: Array, folds: list[tuple[Indices, Indices]]
) -> Array:
    """Return held-out chances of treatment, from the logistic model that predicts them best.

    The share treated competes too, so a randomised trial pays little for the estimation.
    """
    candidates = [np.full(len(treated), treated.mean())]
    for strength in _INVERSE_PENALTIES if people.shape[1] else ():
        chances = np.empty(len(treated))
        for training, held_out in folds:
            model = LogisticRegression(C=strength, solver="newton-cholesky")
            sample = _sample(training, treated)
            model.fit(people[sample].astype(np.float64), treated[sample])
            chances[held_out] = model.predict_proba(people[held_out])[:, 1]
        # Extreme chances would let a few people dominate. The limit follows an unequal allocation.
        least = min(_LEAST_PROPENSITY, min(treated.mean(), 1 - treated.mean()) / 5)
        candidates.append(np.clip(chances, least, 1 - least))
    return max(
        candidates, key=lambda chances: np.log(np.where(treated, chances, 1 - chances)).sum()
    )


def _sample(training: Indices, treated: Array) -> Indices:
    """Return rows enough for a logistic model: all, or an even share that has both arms."""
    step = max(len(training) // MANY_ROWS, 1)
    arms = [training[treated[training] == arm][::step] for arm in (0, 1)]
    return np.sort(np.concatenate(arms))
