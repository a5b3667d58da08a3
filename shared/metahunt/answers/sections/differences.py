"""How the sites differ, what to expect at a new one, and which of them sway the summary."""

from dataclasses import dataclass, replace
from functools import partial

from metahunt.answers import queries
from metahunt.answers.fit import Fit
from metahunt.answers.new_sites import with_both_intervals
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.results import Results
from metahunt.answers.words.quantity import Finding
from metahunt.answers.words.wording import listed
from metahunt.errors import InputError
from metahunt.populations.strata import answer_each
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import NamedFunctional

# Of the sites that sway the summary: a few are all listed, and of many only the first.
_ALL_LISTED, _MOST_LISTED = 8, 5


@dataclass(frozen=True)
class Without:
    """One site's `own` estimate, and the summary of the `rest`."""

    site: str
    people: int | None
    weight: float
    own: float
    rest: Finding


@dataclass(frozen=True)
class Differences:
    """`of_estimate` and `of_truth` are for a site with average covariates, if the fit gives them.

    `spreads` has the control's own value and each arm against it, and is empty without arms.
    """

    alpha: float
    overall: Finding
    spreads: list[Finding]
    of_estimate: Finding | None
    of_truth: Finding | None
    without: list[Without]
    sway: str

    @property
    def most_swaying(self) -> list[Without]:
        return self.without if len(self.without) <= _ALL_LISTED else self.without[:_MOST_LISTED]


def each_difference(
    results: Results[Fit], *, is_alone: bool = False
) -> list[Differences | Omitted]:
    """Return the differences in the focus, and unless it `is_alone` in what stands alongside."""

    def of(own: NamedFunctional) -> Differences | Omitted | None:
        what = ["the differences between sites", results.subject.called(own)]
        return attempt(", ".join(filter(None, what)), partial(differences, results, own))

    asked = attempt(
        "the differences between sites", lambda: results.alongside + results.hazard_ratios
    )
    if isinstance(asked, Omitted):
        return [asked]
    return [own for own in map(of, [results.focus] if is_alone else asked) if own is not None]


def differences(results: Results[Fit], functional: NamedFunctional) -> Differences | None:
    """Return None if too few sites have values."""
    try:
        overall = results.overall(functional)
    except InputError:
        return None
    of_estimate, of_truth = _at_a_typical_site(results, functional)
    without = leaving_out(results, overall)
    spreads = list(map(results.overall, results.control and results.control + results.alongside))
    sway = sway_sentence(overall, without)
    return Differences(results.query.alpha, overall, spreads, of_estimate, of_truth, without, sway)


def leaving_out(results: Results[Fit], overall: Finding) -> list[Without]:
    """Return the sites, with the one that sways the summary most first."""
    summary = results.summary(overall.functional, leave_one_out=True)
    sizes = results.fit.model.sites.sizes
    people = {} if sizes is None else dict(zip(results.fit.names, map(round, sizes), strict=True))
    own = {site.site: float(overall.quantity.clip(site.estimate)) for site in summary.sites}
    found = []
    for rest in summary.leave_one_out or ():
        site, finding = rest.site, replace(overall, found=rest)
        found.append(Without(site, people.get(site), rest.weight, own[site], finding))
    return found


def sway_sentence(overall: Finding, without: list[Without]) -> str:
    if not without:
        return ""
    estimates = [own.rest.found.estimate for own in without]
    low, high = overall.write(min(estimates)), overall.write(max(estimates))
    reach = f"at {low}" if low == high else f"between {low} and {high}"
    unit = f" {overall.quantity.unit}".rstrip()
    sentence = f"Whichever one site is left out, the overall estimate stays {reach}{unit}."
    if overall.quantity.neutral is None:
        return sentence
    if not (decisive := [own.site for own in without if own.rest.side != overall.side]):
        return f"{sentence} No single site decides whether there is a clear difference."
    names = listed(decisive, "or") if len(decisive) <= 3 else f"any one of {len(decisive)} sites"
    change = "no longer be clear" if overall.side else "be clear"
    return f"{sentence} Without {names}, the difference would {change}."


def _at_a_typical_site(results: Results[Fit], functional: NamedFunctional) -> list[Finding | None]:
    query = results.query.model_copy(update={"functional": functional, "band": False})
    fit, query = results.fit.answering(query)
    model, subject = fit.model, results.subject
    typical = model.sites.covariates.mean(axis=0, keepdims=True)

    def predict(asked: api.Query) -> api.Predictions:
        calibration = queries.calibrated(model, fit.in_own_terms(asked)[0], fit.subject.points)
        return api.Predictions(fit="", predictions=queries.predictions(model, typical, calibration))

    work = partial(with_both_intervals, query, predict, [""], [{}])
    found = answer_each([functional], lambda _: work()[0])[0].found if model.held_out else None
    both = (found.prediction, found.of_truth) if found else (None, None)
    return [subject.finding(functional, own) if own else None for own in both]
