"""What statsmodels and metafor make of the pooled rows."""

import subprocess
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array

_METAFOR = """
rows <- read.csv(file("stdin"))
tight <- list(threshold = 1e-12, maxiter = 1e4, stepadj = 0.5)
for (own in split(rows, rows$study)) {
  random <- metafor::rma(own$y, sei = own$se, test = "adhoc", control = tight)
  common <- metafor::rma(own$y, sei = own$se, method = "EE")
  for (fit in list(random, common)) cat(sprintf("%.12g ", c(fit$b, fit$ci.lb, fit$ci.ub)))
}
"""


def metafor(studies: list[Array]) -> Array:
    """Each study is (sites, 2). Return its summary and its common effect, each with its ends."""
    rows = pd.concat(
        pd.DataFrame(own, columns=["y", "se"]).assign(study=n) for n, own in enumerate(studies)
    )
    command = ["Rscript", "-e", _METAFOR]
    done = subprocess.run(command, input=rows.to_csv(), capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), float).reshape(-1, 6)


def followed(manifest: Manifest, rows: pd.DataFrame) -> tuple[Array, Array]:
    """Return the times and the events, with follow-up ending at the analysis's last time."""
    outcome = manifest.outcome
    time, last = rows[outcome.time or ""].to_numpy(float), max(outcome.times or [0])
    return np.minimum(time, last), rows[outcome.column].to_numpy(float) * (time <= last)


def stratified_cox(manifest: Manifest, rows: pd.DataFrame, arm: int = 1) -> tuple[float, float]:
    """Return an arm's log hazard ratio and its standard error."""
    assert manifest.treatment
    (time, died), levels = followed(manifest, rows), manifest.treatment.levels
    arms = np.transpose([rows[manifest.treatment.column] == own for own in levels[1:]]) * 1.0
    fit = sm.PHReg(time, arms, died, strata=rows["site"].to_numpy()).fit()
    return fit.params[arm - 1], fit.bse[arm - 1]


def regression(manifest: Manifest, rows: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Return `estimate` and `error` on the link's scale, by feature and level."""
    outcome, treatment, columns = manifest.outcome, manifest.treatment, dict[Any, Any]()
    specs: dict[str, Any] = {treatment.column: treatment} if treatment else {}
    for name, spec in (specs | manifest.in_totals.traits).items():
        cells = rows[name]
        for level in (spec.levels or [""])[bool(spec.levels) :]:
            columns[name, level] = cells == level if level else cells.fillna(0)
        columns[name, "blank"] = cells.isna()
    x = pd.DataFrame(columns).astype(float)
    x = x.loc[:, x.any()]
    if outcome.times:
        found = weighted_cox(
            x.to_numpy() - x.to_numpy().mean(axis=0), *followed(manifest, rows), weights
        )
    else:
        family = {"mean": sm.families.Gaussian, "risk": sm.families.Binomial}.get(
            outcome.kind, sm.families.Poisson
        )()
        exposure = rows[outcome.exposure].to_numpy() if outcome.exposure else None
        design, y = sm.add_constant(x.to_numpy()), rows[outcome.column].to_numpy(float)
        fit = sm.GLM(y, design, family, exposure=exposure, var_weights=weights).fit()
        scores = design * (weights * (y - fit.mu))[:, None] @ fit.normalized_cov_params
        found = fit.params[1:], np.linalg.norm(scores, axis=0)[1:]
    return pd.DataFrame(np.transpose(found), x.columns, ["estimate", "error"])


def weighted_cox(x: Array, time: Array, died: Array, weights: Array) -> tuple[Array, Array]:
    """statsmodels takes no weights in Cox's model, so this is Breslow's likelihood by Newton."""
    own = np.unique(-time, return_inverse=True)[1]
    events, found = np.bincount(own, weights * died), np.zeros(x.shape[1])
    for _ in range(25):
        risks = weights * np.exp(x @ found)
        at_risk = np.maximum(np.bincount(own, risks).cumsum(), 1e-300)
        means = np.transpose([np.bincount(own, risks * column).cumsum() for column in x.T])
        means, expected = (
            means / at_risk[:, None],
            risks * (events / at_risk)[::-1].cumsum()[::-1][own],
        )
        inverse = np.linalg.inv(x.T * expected @ x - means.T * events @ means)
        step = inverse @ (x.T @ (weights * died - expected))
        found = found + step / max(np.abs(x @ step).max() / 2, 1)
    return found, np.sqrt(np.diag(inverse) * (weights @ weights) / weights.sum())


def kaplan_meier(manifest: Manifest, rows: pd.DataFrame, times: Any) -> Array:
    curve = sm.SurvfuncRight(*followed(manifest, rows))
    return np.asarray(np.r_[1, curve.surv_prob][np.searchsorted(curve.surv_times, times, "right")])
