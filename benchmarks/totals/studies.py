"""Real agents, beside the pooled rows: python -m benchmarks.totals.studies FOLDER"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.reporting import print_table
from benchmarks.runner import parse_study
from benchmarks.totals import direct, pooled
from metahunt.populations.strata import answer_each
from metahunt_rehearsal import Rehearsal, rehearse

MOST_GAPS, ERROR_RATIOS, MOST_SLOWDOWN = (0.25, 0.6), (0.9, 1.15), 2.5
FEATURES: dict[str, Any] = {"AGE": {"range": [16, 99]}, "RCONSC": {"levels": ["F", "D", "U"]}}
FURTHER: dict[str, Any] = {
    "SEX": {"levels": ["F", "M"]},
    "RSBP": {"range": [50, 300]},
    "RDELAY": {"range": [0, 48]},
    "STYPE": {"levels": ["TACS", "PACS", "POCS", "LACS", "OTH"]},
    "RVISINF": {"levels": ["N", "Y"]},
}
SUBGROUPS: list[dict[str, Any]] = [
    *({"AGE": ends} for ends in ({"min": 75}, {"max": 64})),
    *({"RSBP": {"min": 170}}, {"RDELAY": {"max": 12}}),
    *({"RCONSC": level} for level in "FDU"),
    *({"SEX": level} for level in "FM"),
    *({"STYPE": level} for level in ("TACS", "PACS", "POCS", "LACS")),
]
ASPIRIN: dict[str, Any] = {
    "name": "stroke",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": {"column": "poor", "levels": [0, 1]},
    "treatment": {"column": "RXASP", "arms": ["N", "Y"], "propensity": [0.5, 0.5]},
    "features": FEATURES,
}
ALONE = {"trustee": "office", "releases": False, "features": FURTHER}


def read_stroke(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "ist.csv", encoding_errors="replace", low_memory=False)
    rows = rows.assign(site=rows["HOSPNUM"], poor=rows["OCCODE"].map({1: 1, 2: 1, 3: 0, 4: 0}))
    return rows[["site", "poor", "DIED", "TD", "RXASP", "RATRIAL", *FEATURES, *FURTHER]]


def studies(rows: pd.DataFrame, quick: bool) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    sizes = rows["site"].value_counts()
    four = rows[rows["site"].isin(sizes.index[:4])]
    yield "four large hospitals", {}, four
    small = rows[rows["site"].isin(sizes.index[sizes.between(9, 11)][:12])]
    yield "twelve hospitals of about ten", {"totals": ALONE | {"features": {}}}, small
    rows = four if quick else rows
    if not quick:
        yield "aspirin, dead or dependent", {"totals": ALONE | {"releases": True}}, rows
    fibrillation = {"treatment": {"column": "RATRIAL", "arms": ["N", "Y"]}}
    yield "atrial fibrillation, not randomised", fibrillation, rows
    death = {"column": "DIED", "levels": [0, 1], "time": "TD", "times": [14, 180]}
    yield "aspirin, dead by day 180", {"outcome": death}, rows


def compared(
    found: Rehearsal, asked: dict[str, Any], rows: pd.DataFrame
) -> list[tuple[float, float]]:
    """Return the gap in standard errors, and the errors' ratio: overall, and in each subgroup."""
    manifest = direct.as_manifest(asked)
    assert manifest.treatment
    column, outcome, lines = manifest.treatment.column, manifest.outcome, []
    rows = rows.dropna(subset=[column, outcome.column, *filter(None, [outcome.time])])
    weights = direct.summed(manifest, rows)[1]
    when = {outcome.time: outcome.times[-1]} if outcome.times else {}
    for within in [{}, *SUBGROUPS[:: 4 if outcome.times else 1]]:  # statsmodels is slow on spans
        sides = {
            side: {column: arm} | when | within
            for side, arm in (("subgroup", "Y"), ("versus", "N"))
        }
        if not within.keys() <= manifest.in_totals.traits.keys():
            continue
        (answer,) = answer_each([sides], found.total)
        # With a handful of events, the pooled model has no standard error to go by.
        if (total := answer.found) and "few_events_in_total" not in (
            own.code for own in total.warnings
        ):
            theirs, error = pooled.difference(manifest, rows, weights, within)
            lines.append((abs(total.estimate - theirs) / error, total.standard_error / error))
    return lines


def main() -> None:
    study, folder = parse_study(__doc__, data="ist.csv")
    warnings.simplefilter("ignore")
    table, is_missed = [], False
    for name, changes, rows in studies(read_stroke(folder), study.quick):
        asked, started = ASPIRIN | {"totals": ALONE} | changes, time.perf_counter()
        found = rehearse(asked, rows, jobs=study.jobs)
        if asked["totals"]["releases"]:
            seconds, started = time.perf_counter() - started, time.perf_counter()
            rehearse(ASPIRIN, rows, jobs=study.jobs)
            slowdown = seconds / (time.perf_counter() - started)
            risks = [
                found.total({"subgroup": {"RXASP": arm, "RCONSC": "U"}}).estimate for arm in "NY"
            ]
            print(
                f"With totals the rehearsal takes {slowdown:.2f} times as long ({seconds:.0f} s)."
            )
            print("The unconscious have risks of {:.3f} and {:.3f}.".format(*risks))
            is_missed |= slowdown > MOST_SLOWDOWN
        gaps, ratios = zip(*compared(found, asked, rows), strict=True)
        assert found.findings.totals
        sites = f"{len(found.findings.totals.sites)} of {(found.sites['people'] > 0).sum()}"
        largest = f"{max(gaps[1:]):.2f} ({len(gaps) - 1})"
        table.append(
            [name, sites, f"{gaps[0]:.2f}", largest, f"{min(ratios):.2f} to {max(ratios):.2f}"]
        )
        is_missed |= gaps[0] > MOST_GAPS[0] or max(gaps) > MOST_GAPS[1]
        is_missed |= min(ratios) < ERROR_RATIOS[0] or max(ratios) > ERROR_RATIOS[1]
    header = ["study", "sites", "gap overall", "largest gap (subgroups)", "standard errors' ratio"]
    print_table(
        "Differences between arms, against the same model of the pooled rows", header, table
    )
    if is_missed and not study.quick:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
