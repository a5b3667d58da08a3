"""The overall estimate of a functional or of the whole curve, and each site beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from metahunt.method.functionals import Measure
from metahunt.method.measuring.estimates import (
    FEWEST_SITES,
    fewest_of,
    shared_variance,
    site_estimates,
)
from metahunt.method.measuring.few_events import unseen_reach, widened
from metahunt.method.sites.checks import Sites
from metahunt.method.summary.influence import influence_warnings
from metahunt.method.summary.random_effects import Pooled, interval_of_tau, pool
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import counted


@dataclass(frozen=True)
class Common:
    """The estimate if all sites have one true value. It says nothing about any other site."""

    estimate: Any
    lower: Any
    upper: Any


@dataclass(frozen=True)
class Summary:
    """Numbers for a functional, and (G,) arrays for the whole curve, with NaN where sites are few.

    `lower` and `upper` bound the average of the sites' true values. `tau` is those values' standard
    deviation, and `i_squared` the share of the sites' scatter that is not sampling error. `q` and
    `p_value` test whether all sites have one true value. Without error curves those four are None,
    and so is `common`. For a functional, `tau_lower` and `tau_upper` bound `tau`.

    `sites` has the columns estimate, standard_error, shrunk, and the `lower` and `upper` end of
    that. It has a row for each site that gives evidence, or for a curve each site and point.

    For a ratio, `tau` and `standard_error` are on the log scale, and a site's estimate is the
    pooled ratio moved by that site's departure from the pooled parts.
    """

    estimate: Any
    lower: Any
    upper: Any
    tau: Any
    i_squared: Any
    q: Any
    p_value: Any
    n_sites: Any
    sites: pd.DataFrame
    warnings: list[Notice]
    common: Common | None = None
    tau_lower: float | None = None
    tau_upper: float | None = None

    @property
    def notices(self) -> list[Notice]:
        return self.warnings


def summarise_sites(sites: Sites, asked: Measure, alpha: float, names: Sequence[str]) -> Summary:
    own = site_estimates(sites, asked)
    used = own.counts >= fewest_of(len(own.values))
    values, variances = own.values[:, used], own.variances[:, used]
    pooled, has_curves = pool(values, variances), not sites.lacks_curves.all()
    shared = shared_variance(sites, asked, pooled.shares[:, 0])[used] if used.any() else np.zeros(0)
    if len(values) < FEWEST_SITES and has_curves and shared.any():
        # A reader can redo so small a table, so its errors hold what all sites share as well.
        variances = variances * (1 + shared / np.maximum(pooled.common_variance, 1e-300))
        pooled, shared = pool(values, variances), 0 * shared
    unseen = unseen_reach(sites, asked, alpha)[:, used]
    overall = overall_ends(sites, asked, pooled, shared, unseen, alpha)
    each = _with_ends(pooled.shrunk, pooled.reach(pooled.shrunk_variance + shared, alpha))
    each = widened(each, unseen)
    unknown = 0 if has_curves else np.nan
    # A site's unbiased value can pass a bound. It is pooled as it is, and shown within them.
    columns = [asked.shown(np.array([values] * 3), sites.bounds)[0], np.sqrt(variances) + unknown]
    columns += list(asked.shown(each, sites.bounds) + unknown)

    def shaped(numbers: Array) -> Any:
        if asked.functional is not None:
            return float(numbers[0])
        whole = np.full(len(used), np.nan)
        whole[used] = numbers
        return whole

    warnings = asked.warnings + influence_warnings(sites, own, names)
    if scarce := int((asked.support & ~used).sum()) * (asked.functional is None):
        text = (
            f"There is no summary at {counted(scarce, 'grid point')}, where fewer than "
            f"{fewest_of(len(own.values))} sites have values."
        )
        warnings.append(Notice("no_summary_at_points", text))
    if (is_exact := pooled.variance == 0).any():
        text = (
            "Every site gives the same value with no error, as when nobody has the event. So "
            f"the interval {_without_errors(unseen.max(axis=0)[is_exact])}."
        )
        warnings.append(Notice("no_sampling_error", text))
    spread = (np.sqrt(pooled.tau_squared), pooled.i_squared, pooled.q, pooled.p_value)
    estimate, lower, upper = map(shaped, asked.shown(overall, sites.bounds))
    tau, i_squared, q, p_value = (shaped(numbers) if has_curves else None for numbers in spread)
    n_sites = own.counts if asked.functional is None else int(own.counts[0])
    table = _table(columns, names, np.flatnonzero(used) if asked.functional is None else None)
    common, of_tau = None, [None, None]
    if has_curves:
        reach = ndtri(1 - alpha / 2) * np.sqrt(pooled.common_variance + shared)
        ends = widened(_with_ends(pooled.common, reach), unseen)
        common = Common(*map(shaped, asked.shown(ends, sites.bounds)))
        of_tau = interval_of_tau(values, variances, alpha).tolist() if asked.functional else of_tau
    if len(own.values) < FEWEST_SITES:
        warnings.append(_few_sites(len(own.values), has_curves))
    spreads = tau, i_squared, q, p_value
    return Summary(estimate, lower, upper, *spreads, n_sites, table, warnings, common, *of_tau)


def _few_sites(count: int, has_common: bool) -> Notice:
    text = (
        f"With {count} sites, very little is known of how much sites differ (τ), and an estimate "
        "of 0 is no evidence that they are alike. The summary's interval allows for that, and so "
        "is wide."
    )
    text += " The common-effect estimate is for these sites alone." * has_common
    return Notice("few_sites", text)


def overall_ends(
    sites: Sites, asked: Measure, pooled: Pooled, shared: Array, unseen: Array, alpha: float
) -> Array:
    """Return the estimate and its confidence interval, with the `shared` variance.

    `unseen` is the `unseen_reach` of few events.
    """
    ends = _with_ends(pooled.estimate, pooled.reach(pooled.variance + shared, alpha))
    score = widened(ends, unseen)
    if sites.sizes is not None and (bounds := asked.bounds(sites.bounds)):
        ends = _allowing_for_skew(ends, *bounds)
    return np.array([ends[0], np.minimum(ends[1], score[1]), np.maximum(ends[2], score[2])])


def _without_errors(unseen: Array) -> str:
    if not unseen.all():
        return "has no width, and understates what is unknown"
    if np.isinf(unseen).any():
        return "is unbounded, since sites do not say how long their people were at risk"
    return "rests only on how many took part, and takes no account of any who left early"


def _with_ends(estimate: Array, reach: Array) -> Array:
    return np.array([estimate, estimate - reach, estimate + reach])


def _allowing_for_skew(ends: Array, low: float, high: float) -> Array:
    """Near a bound, a few sites easily lack the rare far ones, and then look low and alike.

    So also cover the interval on the logit scale, which reaches further away from the bound.
    """
    estimate, lower, upper = (ends - low) / (high - low)
    inside = np.where((estimate > 0) & (estimate < 1), estimate, np.nan)
    reach = (upper - estimate) / (inside * (1 - inside))
    # Where the interval spans the bound the logit says too much, so it at most doubles the reach.
    skewed = expit(logit(inside) + np.array([-reach, reach]))
    skewed = skewed.clip(2 * lower - estimate, 2 * upper - estimate)
    widened = [estimate, np.fmin(lower, skewed[0]), np.fmax(upper, skewed[1])]
    return np.asarray(low + (high - low) * np.array(widened))


def _table(columns: list[Array], names: Sequence[str], points: Any) -> pd.DataFrame:
    labels: list[Any] = list(names or range(len(columns[0])))
    index = pd.Index(labels, name="site")
    if points is not None:
        index = pd.MultiIndex.from_product([labels, points], names=["site", "point"])
    heads = ["estimate", "standard_error", "shrunk", "lower", "upper"]
    table = pd.DataFrame(np.reshape(columns, (len(heads), -1)).T, index, heads)
    return table[table["estimate"].notna()]
