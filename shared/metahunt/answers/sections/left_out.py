"""How the fit did on sites that it had not seen, and whether the covariates helped."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.queries import functional_of, own_values
from metahunt.answers.results import Results
from metahunt.answers.sections import baseline
from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.wording import functional_name
from metahunt.method.evaluation.from_folds import (
    explained_share,
    fold_alpha,
    have_means,
    score_folds,
)
from metahunt.method.evaluation.refitted import Evaluation

Verdict = Literal["yes", "unclear", "no"]
_LEAST_GAIN = 0.02  # of the error; less is no help, however sure
_LEAST_EXPLAINED = 0.05
_UNCHECKED = "This fit left no site out, so they cannot be checked. Fit with conformal intervals."


@dataclass(frozen=True)
class Scores:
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


def checks(fit: Fit) -> tuple[Scores | Omitted | None, Explanation | Omitted | None]:
    """Return how the fit did at sites that were left out, and what that says of its covariates."""
    scores = attempt("the scores at left-out sites", lambda: assess(fit))
    if isinstance(scores, Omitted) or not fit.model.covariates_used:
        return scores, None
    return scores, attempt("whether the covariates help", lambda: explanation(fit, scores))


def explanation(fit: Fit, scores: Scores | None) -> Explanation:
    found: tuple[Verdict, str] = "unclear", _UNCHECKED
    if scores:
        found = verdict(scores.evaluation, scores.quantity)
    return Explanation(*found, None if found[0] == "no" or fit.subject.strata else _explained(fit))


def _explained(fit: Fit) -> float | None:
    """A share of differences that may all be chance would mean nothing."""
    if (share := explained_share(fit.model) or 0) < _LEAST_EXPLAINED:
        return None
    return share if Results(fit).overall("mean").found.p_value < 0.05 else None


def assess(fit: Fit) -> Scores | None:
    """Return None for a fit that left no site out, or that has nothing to be checked."""
    model, subject = fit.model, fit.subject
    asked, found = fit.options.evaluate, fit.found.evaluation
    if asked and found and found.left_out:
        places = {name: place for place, name in enumerate(fit.names)}
        sites = np.array([places[row.site] for row in found.left_out])
        own = own_values(model, functional_of(model, asked, subject.points), asked.target_weights)
        quantity = subject.quantity_of(asked.functional)
        own = np.log(own) if quantity.form == "ratio" else own
        ends = np.array([[r.estimate, r.lower, r.upper] for r in found.left_out], dtype=float).T
        predicted = {
            "metahunt": np.where(np.isnan(ends), np.array([[0], [-np.inf], [np.inf]]), ends),
            "site_mean": ((np.nansum(own) - own[sites]) / (np.isfinite(own).sum() - 1))[None],
        }
        scores = pd.DataFrame({name: dict(row) for name, row in found.scores.items()}, dtype=float)
        evaluation = Evaluation(scores.T.fillna(np.inf), sites, own[sites], predicted)
        of = functional_name(asked.functional, subject.labels)
        if label := subject.called(asked.functional) * (asked.functional != "mean"):
            quantity = replace(quantity, name=f"{quantity.name} ({label})")
        if quantity.form == "ratio":
            of, quantity = f"the logarithm of {of}", Quantity(f"{quantity.name}, as a logarithm")
        return Scores(evaluation, asked.alpha, of, quantity, refitted=True)
    of = functional_name("mean")
    if subject.strata:
        model, subject = baseline.within(model, subject, baseline.baseline_stratum(model, subject))
        of += f" of “{subject.quantity}”"
    if not (model.covariates_used and have_means(model).any()):
        return None
    return Scores(score_folds(model), fold_alpha(model), of, subject.quantity_of(), refitted=False)


def verdict(evaluation: Evaluation, quantity: Quantity) -> tuple[Verdict, str]:
    """A gain counts as clear if a one-sided paired t-test of squared errors finds it at 5%."""
    ours, plain = (
        (evaluation.predicted[method][0] - evaluation.observed) ** 2
        for method in ("metahunt", "site_mean")
    )
    error, plainly = np.sqrt(ours.mean()), np.sqrt(plain.mean())
    with_them, without = (quantity.write_distance(own, plainly) for own in (error, plainly))
    compared = f"At sites that were left out, the typical error is {with_them} with the covariates"
    is_rounding = plainly <= 1e-9 * np.abs(evaluation.observed).max()
    if is_rounding or with_them == without or error > (1 - _LEAST_GAIN) * plainly:
        without = "the same" if with_them == without else without
        verb = "hardly help" if error < plainly and without != "the same" else "do not help"
        return "no", f"They {verb}. {compared}, and {without} without them."
    compared += f". That is {1 - error / plainly:.0%} less than the {without} without them."
    gains = (plain - ours) / plain.mean()
    count = len(gains)
    if count > 1 and gains.mean() > stdtrit(count - 1, 0.95) * gains.std(ddof=1) / count**0.5:
        return "yes", f"They help. {compared}"
    return "unclear", f"It is not clear that they help. {compared} Chance could give such a gain."
