"""Risks with many features, beside the pooled rows: python -m benchmarks.sweep.risks FOLDER

All with the default grid and generous ranges, in the stroke trial and in simulated trials.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from benchmarks.agents import rehearsed
from benchmarks.reporting import print_table
from benchmarks.runner import Result, Study, parse_study
from benchmarks.sweep.asking import pooled_model
from benchmarks.sweep.studies import Shape, simulate
from metahunt import Client

STROKE: dict[str, dict[str, Any]] = {
    "AGE": {"range": [0, 120]},
    "RSBP": {"range": [0, 300]},
    "RDELAY": {"range": [0, 168]},
    "RCONSC": {"levels": ["F", "D", "U"]},
    "STYPE": {"levels": ["TACS", "PACS", "POCS", "LACS", "OTH"]},
    "SEX": {"levels": ["F", "M"]},
}
CONTRASTS = [("SEX", "M", "F"), ("RCONSC", "D", "F"), ("STYPE", "TACS", "LACS")]
_RISKS, _PEOPLE_A_RISK = (0.01, 0.25), 9


def analysis_of(features: Mapping[str, Any]) -> dict[str, Any]:
    outcome = {"column": "y", "levels": ["0", "1"]}
    asked = {"name": "sweep", "estimand": "mean", "uncertainty": True, "outcome": outcome}
    return asked | {"features": dict(features)}


def beside_rows(
    client: Client, rows: pd.DataFrame, features: Mapping[str, Any], contrasts: Any
) -> Result:
    """`rows` are those of the sites that took part.

    An answer says which levels it leaves out for want of any value. Its reference does so too.
    """
    overall = client.summary("sweep")
    assert isinstance(overall.estimate, float)
    is_served = client.target_model("sweep").predict(rows)["estimate"].notna()
    assert is_served.all() or overall.warnings
    seen = rows["y"][is_served].mean(), rows["y"].mean()
    straight = smf.ols(f"{_formula(features)} + C(site)", rows).fit(cov_type="HC1")
    lines = []
    for name, level, other in contrasts:
        found = client.summary("sweep", {"subgroup": {name: level}, "versus": {name: other}})
        signs = [
            (term == f"C({name})[T.{level}]") - (term == f"C({name})[T.{other}]")
            for term in straight.params.index
        ]
        test = straight.t_test(signs)
        lines.append([found.estimate, found.lower, found.upper, test.effect.item(), test.sd.item()])
    return {
        "overall": np.array([overall.estimate, overall.lower, overall.upper, *seen]),
        "contrasts": np.array(lines, float),
        "at": np.array(list(_single_people(client, rows, features))),
    }


def _formula(features: Mapping[str, Any]) -> str:
    """Each number has a natural spline."""
    curve = "cr({}, df=3, constraints='center')"
    return "y ~ " + " + ".join(
        ("C({})" if "levels" in own else curve).format(name) for name, own in features.items()
    )


def _single_people(
    client: Client, rows: pd.DataFrame, features: Mapping[str, Any]
) -> Iterator[list[float]]:
    """Yield a risk, and `at` over a logistic model's, for real people whose risk is near that."""
    risks = smf.logit(_formula(features), rows).fit(disp=0).predict()
    for risk in _RISKS:
        asked = 0
        for place in np.argsort(np.abs(np.log(risks / risk)))[: 20 * _PEOPLE_A_RISK]:
            person = rows.iloc[[place]][list(features)].to_dict("records")[0]
            if asked < _PEOPLE_A_RISK and all(
                rows[n].eq(person[n]).mean() > 0.05 for n in features if "levels" in features[n]
            ):
                found = client.summary("sweep", {"at": person}).estimate
                asked += 1
                yield [risk, found / risks[place]]


def stroke(folder: Path, sites: str) -> Result:
    people = pd.read_csv(folder / "ist.csv", encoding_errors="replace", low_memory=False)
    people = people[list(STROKE)].assign(site="s" + people[sites].astype(str), y=people["ID14"])
    with rehearsed([analysis_of(STROKE)], people) as (client, (answered,)):
        client.fit("sweep")
        return beside_rows(
            client, people[people["site"].isin(answered.releases)], STROKE, CONTRASTS
        )


def simulated(n_features: int, case_mix: float, seed: int) -> Result:
    """Twenty sites of 500 to 1,500 people that agree, and ten more that only get a model."""
    random = np.random.default_rng([n_features, seed])
    sizes = random.integers(500, 1500, 30).tolist()
    trial = simulate(Shape("rare risk", 0.07, n_features, sizes, case_mix=case_mix), random)
    is_new = trial.people["site"].str[1:].astype(int) >= 20
    known, new = trial.people[~is_new], trial.people[is_new]
    with rehearsed([trial.analysis], known) as (client, _):
        client.fit("sweep")
        found = beside_rows(client, known, trial.features, [("x1", "b", "a")])
        ours = client.target_model("sweep").predict(new)["estimate"]
    served = new[ours.notna()]
    theirs = pooled_model(trial, known)(served)
    errors = [np.square(own - served["y"]).mean() for own in (ours.dropna(), theirs)]
    return found | {"explained": 1 - np.array(errors) / served["y"].var(ddof=0)}


def measure(study: Study, folder: Path) -> dict[str, list[Result]]:
    settings = [(13, 0.0)] if study.quick else product([4, 8, 13, 15], [0.0, 0.2])
    found = {
        f"{count} features, case mix {mix:g}": study.run(
            "risks", simulated, [(count, mix, seed) for seed in range(1 if study.quick else 3)]
        )
        for count, mix in settings
    }
    for sites, called in {"COUNTRY": "country", "HOSPNUM": "hospital"}.items():
        if sites == "COUNTRY" or not study.quick:
            found[f"stroke, by {called}"] = [stroke(folder, sites)]
    return found


def figures(results: list[Result]) -> dict[str, Any]:
    """The worst of the trials, but the mean for R²."""
    overall = np.array([own["overall"] for own in results]).T
    contrasts, at = (np.vstack([own[part] for own in results]).T for part in ("contrasts", "at"))
    explained = [own["explained"] for own in results if "explained" in own]
    off = np.abs(overall[0] - overall[3])
    return {
        "overall, less the rows'": off.max(),
        "in standard errors": (off * 2 * 1.96 / (overall[2] - overall[1])).max(),
        "contrasts held": ((contrasts[1] < contrasts[3]) & (contrasts[3] < contrasts[2])).mean(),
        "their gap, in its errors": np.abs((contrasts[0] - contrasts[3]) / contrasts[4]).max(),
        "R² ratio": np.mean([ours / theirs for ours, theirs in explained] or np.nan),
        **{
            f"`at` near {risk:.0%}": np.quantile(at[1, at[0] == risk], [0, 0.5, 1])
            for risk in _RISKS
        },
    }


def main() -> None:
    study, folder = parse_study(__doc__, "ist.csv")
    found = measure(study, folder)
    each = {name: figures(results) for name, results in found.items()}
    rows = [
        [name, *(" / ".join(f"{x:.3f}" for x in np.ravel(cell)) for cell in own.values())]
        for name, own in each.items()
    ]
    print_table("Beside the pooled rows", ["study", *next(iter(each.values()))], rows)
    names = ["{}: {} less {}".format(*own) for own in CONTRASTS]
    for study_name in (name for name in found if name.startswith("stroke")):
        (own,) = found[study_name]
        lines = [["overall", *own["overall"][:4].round(4), ""]]
        lines += [["with every level", "", "", "", own["overall"][4].round(4), ""]]
        lines += [[name, *row.round(4)] for name, row in zip(names, own["contrasts"], strict=True)]
        print_table(study_name, ["", "estimate", "lower", "upper", "rows", "its error"], lines)


if __name__ == "__main__":
    main()
