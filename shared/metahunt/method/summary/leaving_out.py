"""Which sites sway a summary most, found by leaving each out in turn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metahunt.method.functionals import Measure
from metahunt.method.measuring.estimates import shared_variance, site_estimates
from metahunt.method.measuring.few_events import unseen_reach
from metahunt.method.sites.checks import Sites
from metahunt.method.summary.overall import overall_ends
from metahunt.method.summary.random_effects import pool

# Time and memory grow with the number of sites times the number that are left out.
MOST_LEFT_OUT = 250


def leave_each_out(
    sites: Sites, asked: Measure, alpha: float, names: Sequence[str]
) -> pd.DataFrame:
    """Return a row for each site that was left out, with the one that sways the summary most first.

    `estimate`, `lower`, `upper` and `i_squared` are the summary's without the site. τ² is found
    again each time, while the other sites' estimates and variances stay as they are. `weight` is
    the site's share of the whole summary.

    Among more than MOST_LEFT_OUT sites, only those are left out that sway it most at a fixed τ².
    """
    own = site_estimates(sites, asked)
    whole = pool(own.values, own.variances)
    shares = whole.shares[:, 0]
    pull = np.abs(shares * (own.values[:, 0] - whole.estimate)) / np.maximum(1 - shares, 1e-12)
    tried = np.argsort(-pull, kind="stable")[: min(int(own.counts[0]), MOST_LEFT_OUT)]

    is_left_out = np.arange(len(shares))[:, None] == tried
    rest = pool(np.where(is_left_out, np.nan, own.values), own.variances)
    filling, unseen = shared_variance(sites, asked, shares), unseen_reach(sites, asked, alpha)
    ends = overall_ends(sites, asked, rest, filling, unseen, alpha)
    estimate, lower, upper = asked.shown(ends, sites.bounds)
    columns = {"weight": shares[tried], "estimate": estimate, "lower": lower, "upper": upper}
    i_squared = np.nan if sites.lacks_curves.all() else rest.i_squared
    labels = pd.Index([names[site] for site in tried.tolist()], name="site")
    table = pd.DataFrame(columns | {"i_squared": i_squared}, labels)
    return table.iloc[np.argsort(-np.abs(rest.estimate - whole.estimate), kind="stable")]
