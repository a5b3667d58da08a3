"""Methods that need every site's rows in one place, which the product therefore cannot offer."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from econml.grf import CausalForest
from scipy.optimize import brentq
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from statsmodels.api import WLS, MixedLM

from benchmarks.manylabs.study_data import COVARIATES, Trial, read_trial
from benchmarks.runner import Result, Study, load
from metahunt.method.balancing import entropy_balance
from metahunt.method.intervals.quantiles import conformal_quantile, weighted_conformal_quantile
from metahunt.method.paper.step4_regress.softmax import gaussian_kernel, median_distance
from metahunt.method.sites.covariates import learn_scaling
from metahunt.support.arrays import Array

_NORMAL_ENDS = np.array([0, -1.959964, 1.959964])


class Rows:
    """A trial as arrays, with standardised features."""

    def __init__(self, trial: Trial) -> None:
        features = trial.imputed_features()
        self.x = (features - features.mean(axis=0)) / features.std(axis=0)
        self.site, self.t, self.y = (trial.people[name].to_numpy() for name in ("site", "t", "y"))
        self.n_sites = len(trial.observed)


def pooled_methods(
    study: Study, folder: Path, hypothesis: str, estimand: str, most_sites: int
) -> Result:
    trial = read_trial(folder, hypothesis, estimand, most_sites)
    rows, results = Rows(trial), defaultdict(list)
    federated = load(study.path("from rows", hypothesis, estimand, most_sites))
    chosen = federated.get("chosen", np.ones((rows.n_sites, len(COVARIATES)), dtype=bool))
    tables = []
    for target in range(rows.n_sites):
        covariates = trial.covariates(target).to_numpy()
        tables.append(learn_scaling(covariates, np.flatnonzero(chosen[target])).apply(covariates))

    pooled = np.array([_pooling(rows, target, W, estimand) for target, W in enumerate(tables)])
    for target, W in enumerate(tables):
        # The other sites' leave-one-out residuals calibrate; nesting would take 35 times as long.
        rest = np.arange(rows.n_sites) != target
        scores = np.abs(pooled - trial.observed)[rest]
        similarity = gaussian_kernel(W[[target]], W[rest], 3 * median_distance(W[rest]))[0]
        widths = {
            "pooling": conformal_quantile(scores, 0.05),
            "pooling, weighted": weighted_conformal_quantile(scores, similarity, 0.05),
            "pooling, weighted without the target": weighted_conformal_quantile(
                scores, similarity, 0.05, own=0
            ),
        }
        for name, width in widths.items():
            results[name].append(pooled[target] + np.array([0, -width, width]))
    if estimand == "cate":
        nuisances = _nuisances(rows)
        for target, W in enumerate(tables):
            results["partial pooling"].append(_partial_pooling(rows, target))
            for name, effects in _transported(rows, target, *nuisances).items():
                results[name].append(meta_regression(np.array(effects), W, target))
    return dict(results)


def meta_regression(effects: Array, covariates: Array, target: int) -> Array:
    """Random effects by Paule and Mandel. `effects` has other sites' estimates and variances."""
    design = np.column_stack([np.ones(len(covariates)), covariates])
    others, (estimates, variances) = np.delete(design, target, axis=0), effects.T

    def fit(between: float) -> Any:
        return WLS(estimates, others, 1 / (variances + between)).fit(cov_type="fixed scale")

    def excess(between: float) -> float:
        return float((found := fit(between)).ssr - found.df_resid)

    between = brentq(excess, 0, 100 * estimates.var()) if excess(0) > 0 else 0.0
    found, row = fit(between), design[target]
    return np.asarray(
        row @ found.params + _NORMAL_ENDS * np.sqrt(between + row @ found.cov_params() @ row)
    )


def _pooling(rows: Rows, target: int, covariates: Array, estimand: str) -> float:
    columns, train = np.hstack([rows.x, covariates[rows.site]]), rows.site != target
    shared = {"n_estimators": 48, "min_samples_leaf": 10, "max_features": 0.5, "random_state": 0}
    if estimand == "mean":
        forest = RandomForestRegressor(**shared, max_samples=0.45).fit(
            columns[train], rows.y[train]
        )
    else:
        forest = CausalForest(**shared, inference=False, n_jobs=1)
        # grf centres the outcome before it splits, and EconML leaves that to its caller.
        site_means = np.bincount(rows.site, rows.y) / np.bincount(rows.site)
        forest.fit(columns[train], rows.t[train], (rows.y - site_means[rows.site])[train])
    return float(forest.predict(columns[~train]).mean())


def _partial_pooling(rows: Rows, target: int) -> Array:
    """A random intercept and effect. With features centred on the target, t's slope is its ATE."""
    train, unit = rows.site != target, rows.y.std()
    x = rows.x - rows.x[~train].mean(axis=0)
    design = np.column_stack([np.ones(len(x)), rows.t, x, x * rows.t[:, None]])[train]
    model = MixedLM(rows.y[train] / unit, design, rows.site[train], design[:, :2])
    fit = model.fit(method=["bfgs", "powell"])
    spread = np.sqrt(fit.cov_re[1, 1] + np.nan_to_num(fit.bse_fe[1]) ** 2)
    return np.asarray(unit * (fit.fe_params[1] + _NORMAL_ENDS * spread))


def _nuisances(rows: Rows) -> tuple[Array, Array, Array]:
    """Return each site's effect at every person, own residuals, and chances of each site."""
    effects, residuals = np.zeros((rows.n_sites, len(rows.y))), np.zeros(len(rows.y))
    for site in range(rows.n_sites):
        for arm, sign in ((0, -1), (1, 1)):
            own = (rows.site == site) & (rows.t == arm)
            forest = RandomForestRegressor(30, min_samples_leaf=5, oob_score=True, random_state=0)
            effects[site] += sign * forest.fit(rows.x[own], rows.y[own]).predict(rows.x)
            residuals[own] = rows.y[own] - forest.oob_prediction_
    membership = RandomForestClassifier(min_samples_leaf=20, oob_score=True, random_state=0)
    return effects, residuals, membership.fit(rows.x, rows.site).oob_decision_function_ + 1e-3


def _transported(
    rows: Rows, target: int, effects: Array, residuals: Array, chances: Array
) -> dict[str, list[Array]]:
    """Return each site's effect and its variance, carried to the target in three ways."""
    centre, results = rows.x[rows.site == target].mean(axis=0), defaultdict(list)
    for site in np.delete(np.arange(rows.n_sites), target):
        arms = [(rows.site == site) & (rows.t == arm) for arm in (0, 1)]
        even = [np.full(arm.sum(), 1 / arm.sum()) for arm in arms]
        odds = [chances[arm, target] / chances[arm, site] for arm in arms]
        balanced = [
            entropy_balance(w, rows.x[arm] - centre) for w, arm in zip(even, arms, strict=True)
        ]
        modelled = effects[site, rows.site == target].mean()
        results["random effects"].append(_difference(rows.y, arms, even))
        results["doubly robust"].append(
            _difference(residuals, arms, odds) + np.array([modelled, 0])
        )
        results["entropy balancing"].append(_difference(rows.y, arms, balanced))
    return results


def _difference(values: Array, arms: list[Any], weights: list[Array]) -> Array:
    """Return the difference of the arms' weighted means, and its variance."""
    parts = [(values[arm], w / w.sum()) for arm, w in zip(arms, weights, strict=True)]
    control, treated = (w @ v for v, w in parts)
    return np.array([treated - control, sum(v.var(ddof=1) * w @ w for v, w in parts)])
