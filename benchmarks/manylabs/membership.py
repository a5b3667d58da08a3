"""Membership inference on releases with `uncertainty`, by an attacker who uses every field.

The attacker knows a person's whole row, the site's overall means and spreads, and a model of the
other sites. It weighs its clues as it learnt to on the other experiments, whose members it knows.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from convert import HYPOTHESES, define
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.manylabs.study_data import Trial, read_trial
from benchmarks.reporting import print_table, with_error
from benchmarks.runner import Result, Study
from benchmarks.site_answers import site_answer
from benchmarks.site_learning import as_manifest
from metahunt.errors import PolicyError
from metahunt.protocol.documents.profile import Profile
from metahunt.support.arrays import Array, Mask
from metahunt_site.disclosure.policy import Policy

RANDOMISED = [name for name in HYPOTHESES if name != "iat"]
LEVELLED = ["female", "white"]  # only levels make gaps
FIELDS = ["values", "curves", "gaps", "profile"]
# One site in so many is attacked, since trees take 33 fits for their curves.
EVERY = {"auto": 1, "linear": 4, "forest": 9, "boosting": 9}


def halves(trial: Trial, site: int, turn: int, estimand: str) -> tuple[Mask, Mask, Array, Array]:
    """Return who is at the site, and for those: who is a member, their scores, and the usual."""
    here, features = (trial.people["site"] == site).to_numpy(), trial.imputed_features()
    is_member = np.random.default_rng([turn, site]).permutation(here.sum()) % 2 == 0
    seen = trial.people["y"].to_numpy()
    if estimand == "cate":  # what one person's row says about the effect
        seen = (seen - seen[here].mean()) * (4 * trial.people["t"].to_numpy() - 2)
    expected = Ridge().fit(features[~here], seen[~here]).predict(features[here])
    return here, is_member, seen[here], expected + np.mean(seen[here] - expected)


def clues(folder: Path, hypothesis: str, estimand: str, learner: str, most_sites: int) -> Result:
    """Release from a random half of each site, and give each person's clues from each field."""
    trial, turn = read_trial(folder, hypothesis, estimand, most_sites), RANDOMISED.index(hypothesis)
    found: dict[str, list[Any]] = {name: [] for name in [*FIELDS, "member", "site"]}
    for site in range(turn % EVERY[learner], len(trial.observed), EVERY[learner]):
        here, is_member, seen, expected = halves(trial, site, turn, estimand)
        rows = trial.people[here].astype(dict.fromkeys(LEVELLED, "Int64"))
        points = pd.DataFrame(trial.imputed_features()[here], columns=trial.features)
        points[LEVELLED] = points[LEVELLED].round().astype(int).astype(str)
        question = define(hypothesis, hypothesis, estimand)
        question["features"] |= {name: {"levels": ["0", "1"]} for name in LEVELLED}
        question |= {"uncertainty": True, "grid": {"points": points.to_dict("list")}}
        try:
            answer = site_answer(as_manifest(question), rows[is_member], learner, Policy())
        except PolicyError:  # half of this site is too few
            continue
        assert answer.profile is not None
        values, scale = np.array(answer.values, float), np.std(seen - expected)
        gap = np.isnan(values)
        surprise, pull = (seen - expected) / scale, np.nan_to_num(values - expected) / scale
        variance = np.sum(np.square(answer.errors or []), axis=0) / scale**2
        found["values"].append(_from_values(surprise, pull))
        found["curves"].append(_from_curves(surprise, pull, variance, gap))
        found["gaps"].append(np.column_stack([gap, gap * gap.mean(), gap * (gap.sum() - 10)]))
        found["profile"].append(_from_profile(rows, answer.profile))
        found["member"].append(is_member)
        found["site"].append(np.full(len(rows), site))
    return {name: np.concatenate(parts) for name, parts in found.items() if parts}


def _from_values(surprise: Array, pull: Array) -> Array:
    """A member pulls the value towards their own score. The first clue is the calibrated attack."""
    gain = surprise**2 - (surprise - pull) ** 2
    return np.column_stack([gain, np.arcsinh(5 * gain), surprise * pull, pull**2, surprise**2])


def _from_curves(surprise: Array, pull: Array, variance: Array, gap: Mask) -> Array:
    """A member pulls hardest where few others are, and a surprising one widens the curves."""
    relative = np.where(gap, 1, (variance + 1e-9) / (np.median(variance[~gap]) + 1e-9))
    width, weighed = np.log(relative), np.arcsinh(surprise * pull / (variance + 1e-3))
    miss = np.log1p((surprise - pull) ** 2) * ~gap
    return np.column_stack(
        [width, width * miss, width * surprise**2, weighed, surprise * pull / relative, miss]
    )


def _from_profile(rows: pd.DataFrame, profile: Profile) -> Array:
    """A member moves the rounded means, spreads and counts away from the site's, towards theirs."""
    found = np.zeros((len(rows), 3))
    for name, moments in profile.numbers.items():
        centre, spread = rows[name].mean(), rows[name].std(ddof=0) or 1
        own = np.nan_to_num((rows[name].to_numpy() - centre) / spread)
        found[:, 0] += own * (moments.mean - centre) / spread
        found[:, 1] += (own**2 - 1) * ((moments.sd / spread) ** 2 - 1) / (np.var(own**2) + 1)
    for name, counts in profile.levels.items():
        for level, count in counts.items():
            has = (rows[name] == int(level)).fillna(False).to_numpy(bool)
            found[has, 2] += (count - has.sum() / 2) / (has.sum() + 30)
    return found


def aucs(results: list[Result], fields: list[str]) -> list[float]:
    """Return an AUC a release. With no fields, it is that of the calibrated attack alone."""
    found = []
    for result in results:
        scores = result["values"][:, 0]
        if fields:
            others = [other for other in results if other is not result]
            known = np.vstack([np.hstack([other[name] for name in fields]) for other in others])
            model = make_pipeline(StandardScaler(), LogisticRegression(solver="newton-cholesky"))
            model.fit(known, np.concatenate([other["member"] for other in others]))
            scores = model.decision_function(np.hstack([result[name] for name in fields]))
        for own in (result["site"] == site for site in np.unique(result["site"])):
            found.append(roc_auc_score(result["member"][own], scores[own]))
    return found


def report(study: Study, folder: Path) -> None:
    hypotheses, most_sites = (RANDOMISED[1:3], 3) if study.quick else (RANDOMISED, 36)
    rows = []
    for learner in list(EVERY)[: 1 if study.quick else None]:
        for estimand in ("mean", "cate"):
            keys = [(hypothesis, estimand, learner, most_sites) for hypothesis in hypotheses]
            results = list(filter(None, study.run("clues", partial(clues, folder), keys)))
            columns = [aucs(results, FIELDS[:count]) for count in range(len(FIELDS) + 1)]
            rows.append([f"{learner}, {estimand}", len(columns[0]), *map(with_error, columns)])
    print_table(
        "Membership inference with `uncertainty`: mean AUC (standard error)",
        ["release", "count", "calibrated", "trained on values", *(f"+ {f}" for f in FIELDS[1:])],
        rows,
    )
