"""The same sites and folds, with and without `uncertainty`."""

from pathlib import Path

import numpy as np
from convert import HYPOTHESES, define

from benchmarks.manylabs.study_data import FACTS, read_trial
from benchmarks.runner import Result
from benchmarks.site_answers import site_answer
from benchmarks.site_learning import as_manifest, fit_arguments, site_function
from metahunt import MetaHunt, population_weights
from metahunt_site.disclosure.policy import Policy

__all__ = ["HYPOTHESES", "federation_errors"]
FOLDS = 6


def federation_errors(folder: Path, hypothesis: str, estimand: str, most_sites: int) -> Result:
    """Return the standardised RMSE of held-out sites' raw means or differences, for each."""
    trial, question = (
        read_trial(folder, hypothesis, estimand, most_sites),
        define(hypothesis, hypothesis, estimand),
    )
    plain, unbiased = (as_manifest(question | {"uncertainty": asked}) for asked in (False, True))
    files, W = [rows for _, rows in trial.people.groupby("site")], trial.covariates(0)[FACTS]
    populations = np.array([population_weights(plain, rows) for rows in files])
    federations = (
        {
            "F": np.array([site_function(plain, rows, "auto") for rows in files]),
            "sample_sizes": np.array(list(map(len, files))),
        },
        fit_arguments([site_answer(unbiased, rows, "auto", Policy()) for rows in files]),
    )
    folds, predicted = np.arange(len(files)) % FOLDS, np.empty((2, len(files)))
    for own, given in zip(predicted, federations, strict=True):
        for fold in range(FOLDS):
            rest, left_out = folds != fold, folds == fold
            known = {name: part[rest] for name, part in given.items()}
            model = MetaHunt().fit(W[rest], grid_weights=populations[rest].mean(axis=0), **known)
            own[left_out] = (model.predict(W[left_out]) * populations[left_out]).sum(axis=1)
    squares = np.mean((predicted - trial.observed) ** 2, axis=1)
    return {"errors": np.sqrt(squares) / trial.observed.std()}
