"""How often validation's intervals hold the truth: python -m benchmarks.validation"""

import sys

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.reporting import print_table
from benchmarks.runner import Result, parse_study
from metahunt.support.arrays import Array
from metahunt.target import scores

MEASURES = ("AUC", "Brier score", "calibration slope")
LEAST_COVERAGE = 0.93
# People, and their true risk. Each kind has the spread of the predictions and their true slope.
SITES = ((40, 0.1), (200, 0.02), (200, 0.05), (300, 0.2))
KINDS = {"weak": (0.5, 1.0), "strong": (1.8, 1.0), "too spread": (1.5, 0.5), "skewed": (1.0, 1.0)}
EVENTS = {"3 to 5": (3, 5), "6 to 15": (6, 15), "16 or more": (16, np.inf)}


def population(kind: str, risk: float) -> tuple[Array, Array, list[float]]:
    """Return people's predictions on the logit scale, their true risks, and the true measures."""
    (spread, slope), random = KINDS[kind], np.random.default_rng(0)
    draw = random.standard_exponential if kind == "skewed" else random.standard_normal
    linear = spread * draw(200_000)
    linear += brentq(lambda shift: expit(linear + shift).mean() - risk, -20, 20)
    true = expit(
        slope * linear + brentq(lambda s: expit(slope * linear + s).mean() - risk, -20, 20)
    )
    predicted = expit(linear)
    brier = np.mean(true * (1 - predicted) ** 2 + (1 - true) * predicted**2)
    return linear, true, [scores.auc(predicted, true)(np.ones(len(true))), brier, slope]


def one_site(kind: str, size: int, risk: float, runs: int) -> Result:
    """Return each run's events, and by measure whether it covers: NaN if it was withheld."""
    linear, true, truths = population(kind, risk)
    random, counts, covered = np.random.default_rng([size, len(kind)]), list[int](), []
    ones, person = np.ones(size), np.arange(size)
    while len(counts) < runs:
        chosen = random.integers(len(true), size=size)
        events, own = random.random(size) < true[chosen], linear[chosen]
        if events.sum() < 3:
            continue
        seen = scores.observed("logit", events.astype(float), ones, person, 0.05)
        _, lower, upper = np.transpose(
            [
                scores.auc_with_ends(expit(own), events, ones, person, 0.05),
                scores.brier_with_ends(expit(own), events, ones, person, 0.05, seen),
                scores.calibration_slope("logit", own, events.astype(float), ones, person, 0.05),
            ]
        )
        counts.append(events.sum())
        covered.append(np.where(np.isnan(lower), np.nan, (lower <= truths) & (truths <= upper)))
    return {"events": np.array(counts), "covered": np.array(covered)}


def main() -> None:
    study, _ = parse_study(__doc__)
    rows, worst = [], 1.0
    for kind in KINDS:
        keys = [(kind, *site, 30 if study.quick else 400) for site in SITES]
        found = study.run("validation", one_site, keys)
        events, covered = (np.concatenate([own[part] for own in found]) for part in found[0])
        for name, (fewest, most) in EVENTS.items():
            own = covered[(events >= fewest) & (events <= most)]
            shares = np.nanmean(own, axis=0)
            rows.append([kind, name, len(own), *(f"{share:.3f}" for share in shares)])
            worst = min(worst, shares[0])
    print_table("Coverage of 95% intervals", ["predictions", "events", "runs", *MEASURES], rows)
    if not study.quick and worst < LEAST_COVERAGE:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
