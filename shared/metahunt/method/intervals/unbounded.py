"""Why an interval has no ends, and what would give it some."""

import math

from metahunt.method.intervals.folds import CALIBRATION_SHARE, calibration_size
from metahunt.method.intervals.quantiles import scores_needed
from metahunt.method.measuring.estimates import FEWEST_SITES
from metahunt.method.model import Model
from metahunt.method.options import IntervalOptions, level
from metahunt.support.notices import Notice

NO_EVENTS = Notice(
    "no_upper_end",
    "The interval has no upper end: nobody had the event, and sites do not say how long their "
    "people were at risk.",
)
UNCALIBRATED = Notice(
    "no_intervals", 'A fit with conformal="none" has no intervals. For those, fit with "cross".'
)


def sites_needed(model: Model, options: IntervalOptions, n_scores: int) -> int | None:
    """Return None if `n_scores` are enough, or if the fit holds no site out."""
    scores = _scores_needed(options)
    if not model.held_out or n_scores >= scores:
        return None
    if model.options.conformal != "split":
        return scores
    if len(model.held_out_sites) != calibration_size(len(model.sites.functions)):
        return scores + len(model.predictor.training)  # the user chose them
    sites = int((scores - 1) / CALIBRATION_SHARE)
    while calibration_size(sites) < scores:
        sites += 1
    return sites


def why_unbounded(model: Model, options: IntervalOptions, n_scores: int) -> Notice:
    if not model.held_out:
        return UNCALIBRATED
    scores, needed = _scores_needed(options), sites_needed(model, options, n_scores)
    coverage = f"The interval is unbounded: {level(options.alpha)} coverage needs"
    higher = f", or raise alpha to {math.ceil(1000 / (n_scores + 1)) / 1000:g}"
    higher *= n_scores > 0 and options.cover == "estimate"
    if needed is None:
        cause = (
            f"the weight of {scores} sites like this target, and the kernel finds less. Raise "
            "bandwidth or alpha, or do without adapt"
        )
    elif n_scores < len(model.held_out_sites):
        cause = (
            f"{scores} held-out sites with values, and where they are fewest, {n_scores} of "
            f"{len(model.held_out_sites)} have them. Add such sites, or merge rare levels in a new "
            f"analysis{higher}"
        )
    else:
        cause = (
            f"{needed} sites, and this fit calibrates on {n_scores} of its "
            f"{len(model.sites.functions)}. Add sites until {scores} calibrate{higher}"
        )
    return Notice(
        "unbounded_interval", f"{coverage} {cause}.{_the_other_interval(model, options, n_scores)}"
    )


def _scores_needed(options: IntervalOptions) -> int:
    return FEWEST_SITES if options.cover == "truth" else scores_needed(options.alpha)


def _the_other_interval(model: Model, options: IntervalOptions, n_scores: int) -> str:
    if options.cover == "truth" or n_scores < FEWEST_SITES:
        return ""
    other = " An interval for the true value "
    if model.sites.lacks_curves.all():
        return f"{other}needs only {FEWEST_SITES} sites, but with error curves."
    return f"{other}is bounded here."
