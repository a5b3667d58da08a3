"""A differentially private release: what it needs, and its values and covariates."""

import numpy as np

from metahunt.arrays import Array
from metahunt.protocol.manifest import Manifest
from metahunt_site import rules
from metahunt_site.config import Recipe
from metahunt_site.covariates import rounded_count, rounded_to
from metahunt_site.learners import private_ridge
from metahunt_site.policy import Policy, Verdict, judge, unchecked
from metahunt_site.rows import Rows

_MOST_COLUMNS = 500  # each pair of columns has a noisy sum


def privacy_verdicts(
    rows: Rows | None, manifest: Manifest, recipe: Recipe, policy: Policy
) -> list[Verdict]:
    if rows is None or recipe.values:
        finding, remedy = "the agent cannot noise your own values", "Leave out --values."
        return [judge(False, "differential privacy", finding, remedy)]
    lacking = manifest.lacking_for_privacy()
    columns = sum(map(private_ridge.width, manifest.features.values()))
    if columns > _MOST_COLUMNS:
        lacking.append(f"a design of at most {_MOST_COLUMNS} columns")
    one_row = "one row a person, for differential privacy"
    return [
        judge(
            not lacking,
            "declared ranges and a known propensity, for differential privacy",
            f"the analysis lacks {', '.join(lacking)}" if lacking else "the analysis has them",
            "Ask the analyst for an analysis that declares them.",
        ),
        unchecked(one_row, "no id column is named")
        if rows.ids is None
        else judge(
            rows.n_people == len(rows.table),
            one_row,
            f"{len(rows.table):,} rows hold {rules.people(rows.n_people)}",
            "Export one row for each id.",
        ),
        rules.parameters_verdict(1 + columns, rows, policy),
    ]


def learn_privately(
    rows: Rows, manifest: Manifest, epsilon: float, fewest_people: int
) -> tuple[Array, dict[str, float]]:
    """Return the values and the computed covariates. Rows reach them only through noisy sums."""
    assert manifest.outcome.ends is not None
    assert manifest.bounds is not None
    low, high = manifest.outcome.ends
    middle, reach = (low + high) / 2, (high - low) / 2
    response = (rows.outcome - middle) / reach
    if manifest.treatment and (chance := manifest.treatment.propensity):
        # Weighted by the inverse chance of its arm, an outcome has the effect as its mean.
        rarer = min(chance, 1 - chance)
        response *= np.where(rows.treated, rarer / chance, -rarer / (1 - chance))
        middle, reach = 0.0, reach / rarer

    specs, names = list(manifest.features.values()), list(manifest.features)
    averaged = sorted({names.index(c.mean_of) for c in manifest.covariates.values() if c.mean_of})
    sums = private_ridge.noisy_sums(rows.features, response, specs, averaged, epsilon)
    grid = manifest.grid.as_numbers(manifest.features)
    values = middle + reach * private_ridge.predict(sums, grid, specs, fewest_people)

    covariates: dict[str, float] = {}
    for name, covariate in manifest.covariates.items():
        if covariate.row_count:
            covariates[name] = rounded_count(max(sums.count, fewest_people))
        elif covariate.mean_of and (ends := manifest.features[covariate.mean_of].range):
            place = names.index(covariate.mean_of)
            total = sums.x[sum(map(private_ridge.width, specs[:place]))]
            position = total / max(sums.known[averaged.index(place)], 1)
            mean = float(np.interp(position, (-1, 1), ends))
            covariates[name] = rounded_to(mean, (ends[1] - ends[0]) / 100)
    return values.clip(*manifest.bounds), covariates
