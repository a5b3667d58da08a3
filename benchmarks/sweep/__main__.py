"""Ordinary studies of random shape, through real agents: python -m benchmarks.sweep

Every answer must be near the truth and the pooled rows', or carry a warning.
"""

import numpy as np
import pandas as pd

from benchmarks.agents import rehearsed
from benchmarks.reporting import print_table
from benchmarks.runner import Result, Study, parse_study
from benchmarks.sweep.asking import pooled_model, questions, standard_errors_off
from benchmarks.sweep.studies import KINDS, random_shape, simulate
from metahunt.errors import ConflictError, InputError

COVERS, MOST_FAR_OFF = 0.92, 0.01
_COLUMNS = ["kind", "topic", "from truth", "from rows", "warned"]


def one_study(seed: int, most_sites: int) -> Result:
    """Distances are in the answer's own standard errors, and NaN where it was refused."""
    random = np.random.default_rng([2026, seed])
    trial = simulate(random_shape(random, KINDS[seed % len(KINDS)], most_sites), random)
    pooled, lines = pooled_model(trial, trial.people), []
    with rehearsed([trial.analysis], trial.people) as (client, _):
        for number, asked in enumerate(questions(trial, random)):
            try:
                if not number:
                    client.fit("sweep")
                found = client.summary("sweep", asked.functional, population=asked.population)
            except (ConflictError, InputError) as refusal:
                if refusal.code not in ("too_few_sites", "no_support", "no_fit"):
                    raise
                lines.append([trial.shape.kind, asked.topic, np.nan, np.nan, True])
                continue
            off = (standard_errors_off(found, asked.of(own)) for own in (trial.truth, pooled))
            lines.append([trial.shape.kind, asked.topic, *off, bool(found.warnings)])
    return dict(zip(_COLUMNS, map(np.array, zip(*lines, strict=True)), strict=True))


def measure(study: Study, n_studies: int, most_sites: int) -> pd.DataFrame:
    """Return a row an answer."""
    found = study.run("sweep", one_study, [(seed, most_sites) for seed in range(n_studies)])
    return pd.concat(map(pd.DataFrame, found))


def scores(answers: pd.DataFrame) -> dict[str, float]:
    given = answers.dropna()
    is_far = given[["from truth", "from rows"]].abs().gt(3).mul(~given["warned"], axis=0)
    return {
        "refused": 1 - len(given) / len(answers),
        "warned": given["warned"].mean(),
        "holds the truth": given["from truth"].abs().lt(1.96).mean(),
        "far from the truth": is_far["from truth"].mean(),
        "far from the rows": is_far["from rows"].mean(),
    }


def main() -> None:
    study, _ = parse_study(__doc__)
    answers = measure(study, *((5, 10) if study.quick else (150, 100)))
    groups = [*answers.groupby("topic", sort=False), *answers.groupby("kind"), ("all", answers)]
    print_table(
        "95% intervals. Far is over three standard errors, with no warning",
        ["", "answers", *scores(answers)],
        [[name, len(own), *(f"{x:.3f}" for x in scores(own).values())] for name, own in groups],
    )
    whole = scores(answers)
    is_far = max(whole["far from the truth"], whole["far from the rows"]) > MOST_FAR_OFF
    if not study.quick and (whole["holds the truth"] < COVERS or is_far):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
