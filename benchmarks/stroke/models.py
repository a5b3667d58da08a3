"""Target models at hospitals that took no part: python -m benchmarks.stroke.models FOLDER"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.reporting import print_table, with_error
from benchmarks.runner import Result, parse_study
from benchmarks.stroke.patients import FOLDS, SPLITS, answered, pooled_prediction
from benchmarks.stroke.trial import AXES, NUMERIC, OUTCOMES, prognosis, read_patients
from metahunt import TargetModel
from metahunt.support.arrays import Array
from metahunt.target.building import for_target

OWN_ROWS = (10, 20, 50, 200)
_LEAST_LEFT, _DRAWS = 30, 4
_RANGES = {"AGE": {"range": [16, 99]}, "RSBP": {"range": [70, 295]}}


def held_out_models(folder: Path, outcome: str, most_sites: int | None) -> Result:
    """Score the predictions in each split into folds, and the updates in the first."""
    analysis = prognosis(outcome, uncertainty=True) | {"grid": {"size": 500}}
    analysis["features"] |= _RANGES
    found, facts, patients = answered(
        analysis, read_patients(folder, most_sites).dropna(subset=outcome)
    )
    y, explained, updates = patients[outcome].to_numpy(float), [], []
    for split in range(SPLITS if most_sites is None else 1):
        random = np.random.default_rng(split)
        folds = random.permutation(len(facts)) % FOLDS
        ours, pooled = np.empty((2, len(patients)))
        for fold in range(FOLDS):
            fit = found.among(facts.index[folds != fold]).fit()
            left_out = patients["site"].isin(facts.index[folds == fold])
            pooled[left_out] = pooled_prediction(patients[~left_out], outcome, patients[left_out])
            for site, rows in patients[left_out].groupby("site"):
                covariates = dict(facts.T[str(site)])
                model = TargetModel(for_target(found.manifest, fit, "stroke", covariates))
                ours[rows.index] = model.predict(rows)["estimate"]
                if split == 0:
                    updates += _updates(model, rows[~np.isnan(ours[rows.index])], outcome, random)
        served = ~np.isnan(ours)
        errors = np.square(y - [ours, pooled])[:, served].mean(axis=1)
        explained.append(1 - errors / y[served].var())
    return {"explained": explained, "updates": updates, "variance": y.var(), "sites": len(facts)}


def _updates(
    model: TargetModel, rows: pd.DataFrame, outcome: str, random: np.random.Generator
) -> list[list[float]]:
    """Return, for each number of own rows, Brier scores on the hospital's other patients."""
    lines = []
    for count in (count for count in OWN_ROWS if len(rows) >= count + _LEAST_LEFT):
        scores = []
        for _ in range(_DRAWS):
            order = random.permutation(len(rows))
            own, rest = rows.iloc[order[:count]], rows.iloc[order[count:]]
            guesses = [m.predict(rest)["estimate"].to_numpy() for m in (model, model.update(own))]
            y = rest[outcome].to_numpy(float)
            scores.append(
                [np.mean((y - guess) ** 2) for guess in (*guesses, _alone(own, outcome, rest))]
            )
        lines.append([count, *np.mean(scores, axis=0)])
    return lines


def _alone(own: pd.DataFrame, outcome: str, new: pd.DataFrame) -> Array:
    if own[outcome].nunique() < 2:
        return np.full(len(new), own[outcome].mean())
    levelled = [name for name in AXES if name not in NUMERIC]
    columns = make_column_transformer(
        (StandardScaler(), NUMERIC), (OneHotEncoder(handle_unknown="ignore"), levelled)
    )
    model = make_pipeline(columns, LogisticRegression(C=0.3, solver="newton-cholesky"))
    return np.asarray(model.fit(own, own[outcome].astype(int)).predict_proba(new)[:, 1])


def main() -> None:
    study, folder = parse_study(__doc__, data="ist.csv")
    keys = [
        (name, 24 if study.quick else None) for name in list(OUTCOMES)[: 1 if study.quick else None]
    ]
    for (outcome, _), result in zip(
        keys, study.run("stroke models", partial(held_out_models, folder), keys), strict=True
    ):
        (ours, pooled), rows = result["explained"].T, []
        for count in np.unique(result["updates"][:, 0]):
            before, after, alone = (
                1 - result["updates"][result["updates"][:, 0] == count, 1:].T / result["variance"]
            )
            means = (f"{own.mean():.3f}" for own in (before, after, alone))
            rows.append([int(count), len(before), *means, with_error(after - before, 4)])
        title = f"{OUTCOMES[outcome]}, {result['sites']} hospitals: R² {ours.mean():.3f}, "
        ratios = ours / pooled
        title += f"pooled {pooled.mean():.3f}, ratio {ratios.mean():.3f} "
        title += f"({ratios.min():.3f} to {ratios.max():.3f})"
        print_table(
            title, ["own rows", "hospitals", "prediction", "updated", "rows alone", "gain"], rows
        )


if __name__ == "__main__":
    main()
