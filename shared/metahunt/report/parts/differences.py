"""How the sites differ, what to expect at a new one, and which of them sway the summary."""

from dataclasses import dataclass
from functools import partial

from metahunt.answers import queries
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.quantity import Finding
from metahunt.answers.wording import listed
from metahunt.errors import InputError
from metahunt.method.measuring.measures import measure_on
from metahunt.method.options import level
from metahunt.method.summary.leaving_out import leave_each_out
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.report.figures.of_summary import is_funnel, plot_summary
from metahunt.report.panels import Panel, drawn
from metahunt.report.parts.by_arm import alongside, of_the_control
from metahunt.report.subject import Subject

# Of the sites that sway the summary: a few are all listed, and of many only the first.
_ALL_LISTED, _MOST_LISTED, _MOST_MARKED = 8, 5, 3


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

    query: api.Query
    overall: Finding
    spreads: list[Finding]
    of_estimate: Finding | None
    of_truth: Finding | None
    forest: Panel
    without: list[Without]
    sway: str

    @property
    def most_swaying(self) -> list[Without]:
        return self.without if len(self.without) <= _ALL_LISTED else self.without[:_MOST_LISTED]


def each_difference(subject: Subject, query: api.Query) -> list[Differences | Omitted]:
    """Return the differences in each arm against the control, or in what else the query asks."""

    def of(own: NamedFunctional) -> Differences | Omitted | None:
        what = ", ".join(filter(None, ["the differences between sites", subject.called(own)]))
        asked = query.model_copy(update={"functional": own})
        return attempt(what, lambda: differences(subject, asked))

    compared = attempt("the differences between sites", lambda: alongside(subject, query))
    found = [compared] if isinstance(compared, Omitted) else map(of, compared)
    return [own for own in found if own is not None]


def differences(subject: Subject, query: api.Query) -> Differences | None:
    """`query` asks for one number. Return None if too few sites support it."""
    try:
        overall = subject.overall(query, query.functional)
    except InputError:
        return None
    of_estimate, of_truth = _at_a_typical_site(subject, query)
    without = leaving_out(subject, query, overall)
    rows = {"Overall": overall.ends}
    for label, found in (("New site: truth", of_truth), ("New site: study", of_estimate)):
        if found and found.width is not None:
            rows[label] = found.ends
    sites, marked = overall.found.sites, [own.site for own in without[:_MOST_MARKED]]
    plot = partial(plot_summary, rows, sites, query.alpha, overall.quantity, marked)
    forest = drawn("Each site's estimate", plot, _caption(overall, query.alpha, len(rows) > 1))
    control = of_the_control(subject, query)
    spreads = [
        subject.overall(query, own) for own in control and control + alongside(subject, query)
    ]
    sway = sway_sentence(overall, without)
    return Differences(query, overall, spreads, of_estimate, of_truth, forest, without, sway)


def leaving_out(subject: Subject, query: api.Query, overall: Finding) -> list[Without]:
    """Return the sites, with the one that sways the summary most first."""
    figures, sites = subject.figures, subject.figures.model.sites
    if overall.found.n_sites < 3:  # or one site would be left, which has no interval
        return []
    asked = measure_on(sites, figures.functional_of(query), query.target_weights)
    table = leave_each_out(sites, asked, query.alpha, figures.names)
    own = overall.found.sites["estimate"].clip(*overall.quantity.bounds or (None, None))
    sizes = {} if sites.sizes is None else dict(zip(figures.names, sites.sizes, strict=True))
    return [
        Without(
            str(site),
            round(sizes[str(site)]) if sizes else None,
            row["weight"],
            own[site],
            Finding(overall.label, overall.quantity, row),
        )
        for site, row in table.iterrows()
    ]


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


def _at_a_typical_site(subject: Subject, query: api.Query) -> list[Finding | None]:
    model, points = subject.figures.model, subject.figures.points
    typical = model.sites.covariates.mean(axis=0, keepdims=True)

    def predict(asked: api.Query) -> list[api.Prediction]:
        return queries.predictions(model, typical, queries.calibrated(model, asked, points))

    try:
        (both,) = queries.both_intervals(query, predict) if model.held_out else [(None, None)]
    except InputError as refusal:
        if refusal.code not in ("no_support", "too_few_sites", "no_ratio"):
            raise
        return [None, None]
    return [subject.finding(query.functional, found) if found else None for found in both]


def _caption(overall: Finding, alpha: float, has_bars: bool) -> str:
    caption = "The diamond is the overall estimate"
    caption += ", and a bar below it is an interval for a new site. " if has_bars else ". "
    if is_funnel(overall.found.sites):
        caption += (
            "Each dot is a site, with the most precise at the top. If all had the same true value, "
            f"about {level(alpha)} would lie in the shaded funnel."
        )
    elif overall.found.tau is None:
        caption += "Each square is one site's own estimate."
    else:
        caption += (
            "A square is a site's own estimate, with its interval. A dot is the best guess of its "
            "true value, which for a noisy site lies closer to the overall estimate."
        )
    is_ratio = overall.quantity.form == "ratio"
    return caption + " Ratios are measured from the pooled values, so no site lacks one." * is_ratio
