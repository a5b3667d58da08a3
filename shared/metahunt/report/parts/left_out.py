"""How the fit did on sites that it had not seen, and whether the covariates helped."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from metahunt.answers.quantity import Quantity
from metahunt.answers.wording import functional_name
from metahunt.method.evaluation.from_folds import (
    explained_share,
    fold_alpha,
    have_means,
    score_folds,
)
from metahunt.method.evaluation.refitted import Evaluation
from metahunt.protocol import api
from metahunt.report.figures.gallery import is_ratio
from metahunt.report.figures.of_fit import plot_left_out
from metahunt.report.panels import Panel, drawn
from metahunt.report.subject import Subject
from metahunt.support.text import counted

Verdict = Literal["yes", "unclear", "no"]
_MOST_DRAWN = 5
_LEAST_GAIN = 0.02  # of the error; less is no help, however sure
_LEAST_EXPLAINED = 0.05
_UNCHECKED = "This fit left no site out, so they cannot be checked. Fit with conformal intervals."


@dataclass(frozen=True)
class Belief:
    """`refitted` says that all was fitted again without each site. Else the fit's folds serve.

    `quantity` is what was scored, and `of` names its functional.
    """

    evaluation: Evaluation
    alpha: float
    of: str
    quantity: Quantity
    refitted: bool


@dataclass(frozen=True)
class Explanation:
    """`share` is that of the sites' real differences which the covariates explain, if notable."""

    verdict: Verdict
    sentence: str
    share: float | None
    panels: list[Panel]


def explanation(subject: Subject, belief: Belief | None) -> Explanation | None:
    """Return None for a fit that uses no covariates."""
    figures, model = subject.figures, subject.figures.model
    if not model.covariates_used:
        return None
    found: tuple[Verdict, str] = "unclear", _UNCHECKED
    share, panels = None, []
    if belief:
        found = verdict(belief.evaluation, belief.quantity)
        caption = (
            f"Each of {counted(len(belief.evaluation.sites), 'site')} is predicted from its "
            "covariates, by a fit that never saw it. A good fit keeps to the diagonal."
        )
        plot = plot_left_out(belief.evaluation, belief.quantity)
        panels.append(drawn("Left-out sites", plot, caption))
    if found[0] != "no" and not figures.strata:
        share = _explained(subject)
    caption = "The prediction as this covariate changes, and any others stay as they are."
    most = 1 if found[0] == "no" else _MOST_DRAWN  # the rest would be flatter still
    for place, strongest in enumerate(figures.baseline.dependences[:most]):
        title, plot = (
            f"Sites by {figures.label(strongest.covariate)}",
            figures.covariates(strongest.covariate),
        )
        panels.append(drawn(title, plot, caption * (place == 0)))
    return Explanation(*found, share, panels)


def _explained(subject: Subject) -> float | None:
    """A share of differences that may all be chance would mean nothing."""
    if (share := explained_share(subject.figures.model) or 0) < _LEAST_EXPLAINED:
        return None
    return share if subject.overall(api.Query(), "mean").found.p_value < 0.05 else None


def assess(subject: Subject) -> Belief | None:
    """Return None for a fit that left no site out, or that has nothing to be checked."""
    baseline = subject.figures.baseline
    asked, found = subject.options.evaluate, subject.summary.evaluation
    if asked and found and found.left_out:
        places = {name: place for place, name in enumerate(subject.figures.names)}
        sites = np.array([places[row.site] for row in found.left_out])
        own = subject.figures.own_values(subject.figures.functional_of(asked), asked.target_weights)
        own = np.log(own) if is_ratio(asked.functional) else own
        ends = np.array([[r.estimate, r.lower, r.upper] for r in found.left_out], dtype=float).T
        predicted = {
            "metahunt": np.where(np.isnan(ends), np.array([[0], [-np.inf], [np.inf]]), ends),
            "site_mean": ((np.nansum(own) - own[sites]) / (np.isfinite(own).sum() - 1))[None],
        }
        scores = pd.DataFrame({name: dict(row) for name, row in found.scores.items()}, dtype=float)
        evaluation = Evaluation(scores.T.fillna(np.inf), sites, own[sites], predicted)
        of = functional_name(asked.functional, subject.figures.labels)
        quantity = subject.figures.quantity_of(asked.functional)
        if label := subject.called(asked.functional) * (asked.functional != "mean"):
            quantity = replace(quantity, name=f"{quantity.name} ({label})")
        if is_ratio(asked.functional):
            of, quantity = f"the logarithm of {of}", Quantity(f"{quantity.name}, as a logarithm")
        return Belief(evaluation, asked.alpha, of, quantity, refitted=True)
    if not (baseline.model.covariates_used and have_means(baseline.model).any()):
        return None
    of = functional_name("mean") + f" of “{baseline.quantity}”" * bool(subject.figures.strata)
    evaluation, alpha = score_folds(baseline.model), fold_alpha(baseline.model)
    return Belief(evaluation, alpha, of, baseline.quantity_of(), refitted=False)


def verdict(evaluation: Evaluation, quantity: Quantity) -> tuple[Verdict, str]:
    """A gain counts as clear if a one-sided paired t-test of squared errors finds it at 5%."""
    ours, plain = (
        (evaluation.predicted[method][0] - evaluation.observed) ** 2
        for method in ("metahunt", "site_mean")
    )
    error, baseline = np.sqrt(ours.mean()), np.sqrt(plain.mean())
    with_them, without = (quantity.write_distance(own, baseline) for own in (error, baseline))
    compared = f"At sites that were left out, the typical error is {with_them} with the covariates"
    is_rounding = baseline <= 1e-9 * np.abs(evaluation.observed).max()
    if is_rounding or with_them == without or error > (1 - _LEAST_GAIN) * baseline:
        without = "the same" if with_them == without else without
        verb = "hardly help" if error < baseline and without != "the same" else "do not help"
        return "no", f"They {verb}. {compared}, and {without} without them."
    compared += f". That is {1 - error / baseline:.0%} less than the {without} without them."
    gains = (plain - ours) / plain.mean()
    count = len(gains)
    if count > 1 and gains.mean() > stdtrit(count - 1, 0.95) * gains.std(ddof=1) / count**0.5:
        return "yes", f"They help. {compared}"
    return "unclear", f"It is not clear that they help. {compared} Chance could give such a gain."
