"""Sentences and numbers for a reader, made from what was actually asked and done."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from metahunt.method.options import IntervalOptions, level
from metahunt.method.summary.overall import Summary
from metahunt.protocol import api
from metahunt.protocol.question import Question
from metahunt.protocol.subgroups import Between, GridFunctional, NamedFunctional
from metahunt.report.subject import Subject
from metahunt.text import counted

_WEIGHT_MODELS = {
    None: "Dirichlet regression",
    "dirichlet": "Dirichlet regression",
    "kernel_dirichlet": "kernel Dirichlet regression",
    "log_ratio": "log-ratio ridge regression",
    "kernel_log_ratio": "kernel log-ratio regression",
    "forest": "a random forest",
    "neural_network": "a neural network",
}
_GUARANTEES = {
    "cross": "Cross-conformal intervals have no finite-sample guarantee.",
    "split": "Split conformal intervals cover at least at their level.",
    "cv+": "CV+ intervals miss at most at twice the stated rate, plus √(2/sites).",
    "jackknife+": "Jackknife+ intervals miss at most at twice the stated rate.",
}


def figure(value: float | None, scale: float | None = None) -> str:
    """Write a number to the decimal place of the third digit of `scale`, by default its own."""
    if value is None or not math.isfinite(value):
        return "unbounded"
    scale = max(abs(scale or value), 1e-9 * abs(value))
    if not 1e-5 <= scale < 1e12:
        return f"{value + 0.0:.3g}"
    return f"{value:z,.{max(0, 2 - math.floor(math.log10(scale)))}f}"


def precision(prediction: api.Prediction | Summary) -> float | None:
    """An estimate deserves no more digits than its interval's length gives it."""
    lower, upper = prediction.lower, prediction.upper
    return upper - lower if isinstance(lower, float) and isinstance(upper, float) else None


def as_given(value: float | str, digits: int = 7) -> str:
    """Write a number as a person would have typed it."""
    return value if isinstance(value, str) else f"{float(f'{value:.{digits}g}'):.12g}"


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def question_sentence(question: Question) -> str:
    by = f"by {listed(question.features)}"
    if arms := question.treatment:
        contrast = f"“{arms.treated}” against “{arms.control}”"
        return f"The effect on {question.outcome.column} of {contrast}, {by}."
    return f"The mean of {question.outcome.column}, {by}."


def functional_name(functional: NamedFunctional) -> str:
    if not isinstance(functional, GridFunctional):
        return "the average"
    if functional.at:
        return f"the value where {_conditions(functional.at)}"
    within = f"the average where {_conditions(functional.subgroup or {})}"
    return within + (
        f", less that where {_conditions(functional.versus)}" if functional.versus else ""
    )


def methods(subject: Subject, interval: IntervalOptions) -> str:
    """Return a paragraph for a paper's methods section."""
    sites = subject.figures.model.sites
    n_sites, n_points = sites.functions.shape
    grid = f"a common grid of {counted(n_points, 'point')}"
    if question := subject.question:
        what = "average treatment effect on" if question.treatment else "mean of"
        extras = (
            ", their sampling error, a rounded description of its people" * question.uncertainty
        )
        data = (
            f"Each of {n_sites:,} sites estimated the conditional {what} {question.outcome.column} "
            f"given {listed(question.features)} from its own data, and released only the values on "
            f"{grid}{extras} and its site-level covariates."
        )
    else:
        data = f"We analysed the functions of {n_sites:,} sites, each given on {grid}."
    sentences = [data, *_estimator(subject)]
    if not sites.has_value.all():
        sentences.append(
            "Sites gave no values for levels that few of their people had. For fitting, we filled "
            "those gaps with the site's offset plus the other sites' value; a site calibrated an "
            "interval only where it had values."
        )
    if subject.is_of_the_consortium:
        sentences.append("The grid was weighted to the sites' people by entropy balancing.")
    if subject.options.grid_weights:
        sentences.append("Distances between functions were weighted by a target population.")
    if sites.bounds:
        low, high = map(as_given, sites.bounds)
        sentences.append(f"Predictions were clipped to the range from {low} to {high}.")
    sentences += [
        _summary_method(subject),
        _intervals(subject, interval),
        f"We used MetaHunt {subject.software} with random seed {subject.options.random_state}.",
    ]
    return " ".join(sentences)


def assumptions(subject: Subject, interval: IntervalOptions) -> list[str]:
    found = [
        "A target is exchangeable with the sites, as if all were drawn from one population of "
        "sites. Sites that chose to take part may not be.",
        "The sites' functions are close to mixtures of a few shared ones, and all sites measure "
        "the outcome, the features and the covariates alike.",
        "Beyond the range of its own people a site's function is not estimated from data.",
        "The covariates predict differences between sites. They need not cause them.",
    ]
    if not subject.figures.model.sites.has_value.all():
        found.append(
            "A level differs from the others as much at sites with a gap there as elsewhere."
        )
    if subject.question and not subject.question.uncertainty:
        found.append(
            "This analysis did not set “uncertainty”. So each site flattened its own function, and "
            "gave its average for a level that few of its people have."
        )
    if subject.question and subject.question.treatment:
        found.append(
            "The effects are causal only if, within each site, treatment was randomised or the "
            "features hold all confounders."
        )
    if guarantee := _GUARANTEES.get(subject.options.conformal):
        if interval.adapt == "kernel":
            guarantee = "Kernel-weighted intervals have no finite-sample guarantee."
        found.append(
            "A conformal interval aims to cover what a new site's own study would estimate, on "
            f"average over new sites. {guarantee}"
        )
    if not subject.figures.model.sites.lacks_curves.all():
        found.append(
            "The overall estimate and the interval for a true value take the sites' true values to "
            "be normal about their prediction, and the stated sampling errors to be right."
        )
    return found


def _summary_method(subject: Subject) -> str:
    sites = subject.figures.model.sites
    if sites.lacks_curves.all():
        return "The overall estimate is the plain mean of the sites, with a t interval."
    smoothed = ", with sampling variances smoothed by size" * (sites.sizes is not None)
    return (
        "The overall estimate is from a random-effects meta-analysis (REML, with the Knapp-Hartung "
        f"adjustment where it widens the interval){smoothed}. Intervals for a true value are "
        "posterior predictive, from the held-out residuals and a flat prior on τ²."
    )


def _estimator(subject: Subject) -> list[str]:
    model, options = subject.figures.model, subject.options
    bases = counted(len(model.basis_mixing), "basis function")
    used = listed(model.covariates_used or ["no covariate"])
    source = "MetaHunt (Shi, Imai and Zhang, arXiv:2604.23847)"
    if hunt := model.hunt:
        algorithm = "the functional successive projection algorithm"
        if hunt.radius is not None:
            algorithm += (
                f" with denoising (N = {figure(hunt.min_neighbours)}, Δ = {figure(hunt.radius)})"
            )
        chosen = "set in advance" if options.n_bases else "chosen by cross-validation"
        sentences = [
            f"Following {source}, we found {bases} by {algorithm}; their number was {chosen}.",
            "Each site's function was projected onto their convex hull, and the weights were "
            f"modelled by {_WEIGHT_MODELS[options.weight_model]} on {used}.",
        ]
    else:
        sentences = [
            f"We predicted a site's function from {used} with an extension of {source}, which "
            "averages least-squares refinements of the hunted bases and penalised linear and "
            "kernel regressions by their cross-validated likelihood.",
            f"Predictions were confined to the span of {bases}."
            if options.n_bases
            else f"The best refinement had {bases}.",
        ]
        if model.sites.variances.any():
            sentences.append(
                "Sites were weighted by the inverse of their sampling variance plus the variance "
                "between sites, and their mean function was shrunk towards its own average by "
                "empirical Bayes."
            )
        elif model.sites.sizes is not None:
            sentences.append("Larger sites were given more weight.")
    if options.denoise == "cv":
        sentences.append("The denoising was tuned by cross-validation.")
    if options.select_covariates:
        offered = counted(len(model.sites.encoding.levels), "candidate")
        sentences.append(f"The covariates were selected from {offered} by cross-validation.")
    return sentences


def _intervals(subject: Subject, interval: IntervalOptions) -> str:
    held_out = subject.figures.model.held_out
    if not held_out:
        return "No prediction intervals were computed."
    kind = {
        "cross": f"cross-conformal prediction with {len(held_out)} folds",
        "split": f"split conformal prediction on {len(held_out[0].sites)} of the sites",
        "cv+": f"CV+ with {len(held_out)} folds",
        "jackknife+": "the jackknife+",
    }[subject.options.conformal]
    adapted = {
        None: "",
        "kernel": f", weighted by a Gaussian kernel {interval.bandwidth:g} median distances wide",
        "quantile": ", scaled by a quantile regression on the covariates",
    }[interval.adapt]
    return f"The {level(interval.alpha)} prediction intervals are from {kind}{adapted}."


def _conditions(conditions: Mapping[str, Any]) -> str:
    return listed(f"{name} is {_condition(value)}" for name, value in conditions.items())


def _condition(value: Any) -> str:
    if isinstance(value, Between):
        ends = (("at least", value.min), ("at most", value.max))
        return (
            " and ".join(f"{word} {end:g}" for word, end in ends if end is not None) or "anything"
        )
    return " or ".join(map(as_given, value if isinstance(value, list) else [value]))
