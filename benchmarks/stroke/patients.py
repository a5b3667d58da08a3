"""Predictions for patients at hospitals that took no part, beside a model of the pooled rows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import interpn
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from benchmarks.agents import rehearsed
from benchmarks.runner import Result
from benchmarks.stroke.trial import AXES, NUMERIC, prognosis, read_patients
from metahunt.answers import queries
from metahunt.protocol.api import Query
from metahunt.support.arrays import Array
from metahunt_rehearsal.federation.agents import Answered

FOLDS = 4
SPLITS = 5


def held_out_patients(
    folder: Path, outcome: str, uncertainty: bool, most_sites: int | None
) -> Result:
    """Score each of several random splits of the hospitals into folds."""
    found, facts, patients = answered(
        prognosis(outcome, uncertainty=uncertainty),
        read_patients(folder, most_sites).dropna(subset=outcome),
    )
    scores = []
    for split in range(SPLITS if most_sites is None else 1):
        folds = np.random.default_rng(split).permutation(len(facts)) % FOLDS
        ours, pooled = np.empty((2, len(patients)))
        for fold in range(FOLDS):
            model, targets = found.among(facts.index[folds != fold]).fit(), facts[folds == fold]
            encoded = model.sites.encoding.encode(targets, "targets")
            asked = queries.calibrated(model, Query(functional=None), found.manifest.grid.points)
            curves = queries.predictions(model, encoded, asked)
            for site, curve in zip(targets.index, curves, strict=True):
                own = patients["site"] == site
                ours[own] = _at_patients(np.array(curve.estimate, float), patients[own])
            left_out = patients["site"].isin(targets.index)
            pooled[left_out] = pooled_prediction(patients[~left_out], outcome, patients[left_out])
        served = ~np.isnan(ours)
        measured = (_scores(patients[served], outcome, p[served]) for p in (ours, pooled))
        scores.append([*measured])
    return {"scores": scores, "sites": len(facts), "unserved": np.mean(~served)}


def answered(
    analysis: dict[str, Any], patients: pd.DataFrame
) -> tuple[Answered, pd.DataFrame, pd.DataFrame]:
    """Return the releases, their hospitals' covariates, and those hospitals' patients with them."""
    with rehearsed([analysis], patients) as (_, (found,)):
        facts = pd.DataFrame({site: r.covariates for site, r in found.releases.items()}).T
    facts = facts[list(found.manifest.target_covariates)].infer_objects()
    patients = patients.drop(columns="region").join(facts, on="site", how="inner")
    return found, facts, patients.reset_index(drop=True)


def _at_patients(curve: Array, patients: pd.DataFrame) -> Array:
    levelled = [name for name in AXES if name not in NUMERIC]
    values = curve.reshape([len(axis) for axis in AXES.values()])
    by_level = interpn([AXES[name] for name in NUMERIC], values, patients[NUMERIC].to_numpy(float))
    places = [patients[name].map(AXES[name].index).to_numpy() for name in levelled]
    return np.asarray(by_level[np.arange(len(patients)), *places])


def pooled_prediction(known: pd.DataFrame, outcome: str, new: pd.DataFrame) -> Array:
    """An additive spline logistic regression, with the hospitals' covariates."""
    columns = make_column_transformer(
        (SplineTransformer(n_knots=4, extrapolation="linear"), NUMERIC),
        (OneHotEncoder(handle_unknown="ignore"), ["SEX", "alert", "STYPE", "region"]),
        (StandardScaler(), [f"mean_{name}" for name in NUMERIC]),
    )
    model = make_pipeline(columns, LogisticRegression(solver="newton-cholesky"))
    return np.asarray(model.fit(known, known[outcome].astype(int)).predict_proba(new)[:, 1])


def _scores(patients: pd.DataFrame, outcome: str, predicted: Array) -> list[float]:
    """Return R², and the slope of the outcome on the prediction within hospitals."""
    both = pd.DataFrame({"y": patients[outcome].astype(float), "p": predicted})
    y, p = (both - both.groupby(patients["site"]).transform("mean")).to_numpy().T
    return [1 - np.mean((both["y"] - both["p"]) ** 2) / np.var(both["y"]), y @ p / (p @ p)]
