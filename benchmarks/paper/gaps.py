"""How far a fit's tables lie from the pooled rows'."""

import numpy as np
import pandas as pd

from benchmarks.paper import pooled
from benchmarks.paper.fits import tables_of
from metahunt.answers.fit import Fit
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array


def _question(fit: Fit) -> Manifest:
    assert fit.subject.question
    return fit.subject.question


def of_coefficients(fit: Fit, rows: pd.DataFrame, weights: Array) -> Array:
    """In standard errors, with the arms' first."""
    ours = tables_of(fit, "coefficients")["coefficients"].dropna(subset="estimate")
    theirs = pooled.regression(_question(fit), rows[weights > 0], weights[weights > 0])
    theirs = theirs.loc[list(zip(ours["feature"], ours["level"].fillna(""), strict=True))]
    values = ours["estimate"].to_numpy()
    values = values if _question(fit).outcome.kind == "mean" else np.log(values)
    return np.asarray(np.abs(values - theirs["estimate"]) / theirs["error"])


def of_the_total_hazard_ratio(fit: Fit, rows: pd.DataFrame, weights: Array) -> float:
    ours = tables_of(fit, "effects", scale="hazard_ratio")["effects"]["estimate"].iloc[0]
    theirs, error = pooled.regression(_question(fit), rows[weights > 0], weights[weights > 0]).iloc[
        0
    ]
    return float(abs(np.log(ours) - theirs) / error)


def of_the_common_hazard_ratio(fit: Fit, rows: pd.DataFrame) -> float:
    """The fit has no totals. Cox's model has the rows of the sites that released."""
    ours = tables_of(fit, "effects", scale="hazard_ratio")["effects"]["common"].iloc[0]
    theirs, error = pooled.stratified_cox(
        _question(fit), rows[rows["site"].astype(str).isin(fit.names)]
    )
    return float(abs(np.log(ours) - theirs) / error)


def of_curves(fit: Fit, rows: pd.DataFrame) -> float:
    question, gaps = _question(fit), []
    assert question.treatment
    for arm, own in tables_of(fit, "curves")["curves"].query("time > 0").groupby("arm"):
        theirs = pooled.kaplan_meier(
            question, rows[rows[question.treatment.column] == arm], own["time"]
        )
        gaps.append(np.abs(own["crude_survival"] - theirs).max())
    return float(max(gaps))


def of_counts(fit: Fit, rows: pd.DataFrame) -> float:
    """Return the largest gap in a count, a mean or a standard deviation, over its size."""
    question, found, pairs = _question(fit), tables_of(fit, "people", "outcomes", "flow"), []
    assert question.treatment
    arms = dict(list(rows.groupby(question.treatment.column)))
    for row in found["people"].dropna(subset="count").to_dict("records"):
        cells = arms[row["arm"]][row["feature"]]
        pairs.append((row["missing"], cells.isna().sum()))
        if isinstance(row["level"], str):
            others = row["includes"].split("; ") if isinstance(row["includes"], str) else []
            pairs.append((row["count"], cells.isin([row["level"], *others]).sum()))
        else:
            pairs += [
                (row["count"], cells.count()),
                (row["mean"], cells.mean()),
                (row["sd"], cells.std()),
            ]
    for row in found["outcomes"].to_dict("records"):
        own, outcome = arms[row["arm"]], question.outcome
        y = own[outcome.column] * (own[outcome.time] <= row["time"] if outcome.time else 1)
        pairs.append((row["people"], len(own)))
        pairs += (
            [(row["crude"], y.mean()), (row["sd"], y.std())]
            if "sd" in row
            else [(row["events"], y.sum())]
        )
    pairs.append((found["flow"]["people"].iloc[-1], len(rows)))
    ours, theirs = np.transpose(pairs)
    return float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)))
