"""One hypothesis's people, and what is known of each site."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from convert import GRID_VALUES, read_people

from metahunt.protocol.analysis.policy import FEWEST_PEOPLE, SMALLEST_GROUP
from metahunt.support.arrays import Array

FACTS = ["online", "us", "age", "female", "polideo"]
COVARIATES = [*FACTS, "shift"]


@dataclass(frozen=True)
class Trial:
    """`people` has a `site` counted from 0. `observed` is each site's raw mean or difference."""

    people: pd.DataFrame
    features: list[str]
    observed: Array

    def covariates(self, target: int) -> pd.DataFrame:
        """Every site's covariates. Its shift is the root mean square, over the features, of its
        mean's distance from the target's, in standard deviations of all people."""
        means = self.people.groupby("site").mean()
        gaps = (means - means.iloc[target])[self.features] / self.people[self.features].std()
        return means[FACTS].assign(shift=np.sqrt((gaps**2).mean(axis=1)))

    def imputed_features(self) -> Array:
        features = self.people[self.features]
        own_means = features.groupby(self.people["site"]).transform("mean")
        return np.asarray(features.fillna(own_means).fillna(features.mean()), dtype=np.float64)


def read_trial(folder: Path, hypothesis: str, estimand: str, most_sites: int) -> Trial:
    """Keep the sites whose policy lets them take part, so that every method sees the same ones."""
    people = read_people(folder / "wide.csv", hypothesis)
    arms = pd.crosstab(people["site"], people["t"])
    able = (arms.sum(axis=1) >= FEWEST_PEOPLE) & (
        estimand == "mean" or arms.min(axis=1) >= SMALLEST_GROUP
    )
    people = people[people["site"].isin(arms.index[able][:most_sites])].reset_index(drop=True)
    people["site"] = pd.factorize(people["site"], sort=True)[0]
    means = people.pivot_table("y", "site", "t")
    observed = people.groupby("site")["y"].mean() if estimand == "mean" else means[1] - means[0]
    features = [name for name in GRID_VALUES if (hypothesis, name) != ("iat", "female")]
    return Trial(people, features, observed.to_numpy())
