"""The stroke trial's tables and models: python -m benchmarks.paper.stroke FOLDER"""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import logit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from benchmarks.paper import gaps
from benchmarks.paper.fits import fit_of, releases_of
from benchmarks.paper.simulated import MOST_FOR_COEFFICIENTS, MOST_FOR_CURVES, MOST_FOR_HAZARDS
from benchmarks.reporting import print_table
from benchmarks.runner import Result, parse_study
from benchmarks.site_answers import published
from benchmarks.totals.studies import ALONE, ASPIRIN, FEATURES, FURTHER
from metahunt import TargetModel
from metahunt.answers.target_models import target_model
from metahunt.protocol.api import ModelRequest

LEAST_EXPLAINED, SLOPES, FOLDS = 0.98, (0.93, 1.07), 4
YES_OR_NO = {"levels": ["N", "Y"]}
MORE = FURTHER | {"DDIAGISC": YES_OR_NO, "RXHEP": {"levels": ["N", "L", "M"]}}
DEATH = {"column": "DIED", "levels": [0, 1], "time": "TD", "times": [14, 180], "hazard_ratio": True}
FIBRILLATION = {"treatment": {"column": "RATRIAL", "arms": ["N", "Y"]}}
STUDIES: dict[str, dict[str, Any]] = {
    "aspirin, dead by day 180": {"outcome": DEATH},
    "aspirin, dead or dependent": {},
    "fibrillation, dead by day 180": {"outcome": DEATH} | FIBRILLATION,
    "fibrillation, dead or dependent": FIBRILLATION,
}
_FEWEST_IN_A_COUNTRY = 800


def read(folder: Path, most_sites: int) -> pd.DataFrame:
    """Keep the largest hospitals. Small countries are one region."""
    rows = pd.read_csv(folder / "ist.csv", encoding_errors="replace", low_memory=False)
    is_large = rows.groupby("COUNTRY")["COUNTRY"].transform("size") >= _FEWEST_IN_A_COUNTRY
    rows = rows.assign(
        site=rows["HOSPNUM"],
        poor=rows["OCCODE"].map({1: 1, 2: 1, 3: 0, 4: 0}),
        DDIAGISC=rows["DDIAGISC"].where(rows["DDIAGISC"].isin(["N", "Y"])),
        RXHEP=rows["RXHEP"].replace("H", "M"),
        region=rows["COUNTRY"].where(is_large, "other"),
    )
    return rows[rows["site"].isin(rows["site"].value_counts().index[:most_sites])]


def tables(folder: Path, name: str, most_sites: int) -> Result:
    analysis = ASPIRIN | STUDIES[name]
    outcome, arm = analysis["outcome"], analysis["treatment"]["column"]
    rows = read(folder, most_sites).dropna(
        subset=[arm, outcome["column"], outcome.get("time", arm)]
    )
    fit, weights = fit_of(analysis | {"totals": ALONE | {"features": MORE}}, rows)
    found, of_hazards = gaps.of_coefficients(fit, rows, weights), [np.nan] * 3
    if "time" in outcome:
        of_hazards[1:] = (
            gaps.of_the_total_hazard_ratio(fit, rows, weights),
            gaps.of_curves(fit, rows),
        )
    if "time" in outcome and arm == "RXASP":
        of_hazards[0] = gaps.of_the_common_hazard_ratio(fit_of(analysis, rows)[0], rows)
    return {"gaps": [*of_hazards, np.median(found), found.max(), gaps.of_counts(fit, rows)]}


def models(folder: Path, outcome: str, most_sites: int) -> Result:
    """Predict every patient, those of small hospitals too, from the other folds of hospitals."""
    rows = read(folder, most_sites).dropna(subset=outcome).reset_index(drop=True)
    analysis = {
        "name": "stroke",
        "estimand": "mean",
        "uncertainty": True,
        "outcome": {"column": outcome, "levels": [0, 1]},
        "features": FEATURES,
        "covariates": {"region": {"levels": sorted(set(rows["region"]))}},
        "totals": ALONE | {"releases": True},
    }
    releases, y = releases_of(published(analysis), rows), rows[outcome].to_numpy(float)
    folds = np.random.default_rng(0).permutation(rows["site"].max() + 1)[rows["site"]] % FOLDS
    ours, theirs = np.full((2, len(rows)), np.nan)
    for fold in range(FOLDS):
        known, new = rows[folds != fold], rows[folds == fold]
        theirs[new.index] = _pooled_model().fit(known, known[outcome]).predict_proba(new)[:, 1]
        sites = set(map(str, known["site"]))
        fit = fit_of(
            analysis, known, {site: own for site, own in releases.items() if site in sites}
        )[0]
        for region, own in new.groupby("region"):
            if region in (fit.model.sites.encoding.levels["region"] or ()):
                model = TargetModel(
                    target_model(fit, ModelRequest(covariates={"region": str(region)}))
                )
                ours[own.index] = model.predict(own)["estimate"]
    served = ~np.isnan(ours)
    explained = 1 - np.square(y - [ours, theirs])[:, served].mean(axis=1) / y[served].var()
    slope = sm.Logit(y[served], sm.add_constant(logit(ours[served]))).fit(disp=0).params[1]
    return {"scores": [*explained, slope, np.sum(~served)]}


def _pooled_model() -> Any:
    specs = FEATURES | FURTHER
    numbers = [name for name, own in specs.items() if "range" in own]
    columns = make_column_transformer(
        (SplineTransformer(n_knots=4, extrapolation="linear"), numbers),
        (OneHotEncoder(handle_unknown="ignore"), [*(specs.keys() - numbers), "region"]),
    )
    return make_pipeline(columns, LogisticRegression(C=10, solver="newton-cholesky"))


def main() -> None:
    study, folder = parse_study(__doc__, data="ist.csv")
    warnings.simplefilter("ignore")
    keys = [(name, count) for count in (3, 466) for name in STUDIES][: 1 if study.quick else None]
    found = np.array([own["gaps"] for own in study.run("tables", partial(tables, folder), keys)])
    forms = (".2f", ".2f", ".4f", ".2f", ".2f", ".0e")
    rows = [[*key, *map(format, own, forms)] for key, own in zip(keys, found, strict=True)]
    header = ["study", "hospitals", "common hazard ratio", "total", "curves"]
    print_table(
        "Gaps from the pooled rows", [*header, "coefficients: median", "largest", "counts"], rows
    )
    most = [MOST_FOR_HAZARDS, MOST_FOR_HAZARDS, MOST_FOR_CURVES, *MOST_FOR_COEFFICIENTS, 1e-6]
    is_missed = (found > most).any()

    keys = [("poor", 24)] if study.quick else [(own, 466) for own in ("poor", "DIED", "ID14")]
    rows = []
    for key, own in zip(keys, study.run("models", partial(models, folder), keys), strict=True):
        ours, theirs, slope, unserved = own["scores"]
        rows.append([key[0], f"{ours:.3f}", f"{ours / theirs:.3f}", f"{slope:.2f}", int(unserved)])
        is_missed |= (
            ours / theirs < LEAST_EXPLAINED or not SLOPES[0] <= slope <= SLOPES[1] or unserved > 0
        )
    header = ["outcome", "R²", "over the pooled rows'", "slope", "people with no number"]
    print_table("Models from both sources, at hospitals that were left out", header, rows)
    if is_missed and not study.quick:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
