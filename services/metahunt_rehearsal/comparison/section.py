"""The comparisons in words and tables. The terminal and the report show the same."""

from collections.abc import Iterable

from metahunt.answers.fit import Fit
from metahunt.answers.subject import Subject
from metahunt.answers.words.wording import capitalised
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.report.parts.extra_sections import Section, Table
from metahunt.support.text import counted
from metahunt_rehearsal.comparison.left_out import Cost
from metahunt_rehearsal.comparison.overall import Compared
from metahunt_rehearsal.comparison.shortfalls import (
    CLEAR,
    WORTH_A_RATIO,
    Comparison,
    called,
    has_pooling_failed,
    of_the_comparison,
)

HEADING = "What federating costs"


def on_cost(fit: Fit, found: Comparison) -> Section:
    manifest, compared, cost = found.by, found.overall, found.left_out
    subject, terms = fit.subject, fit.subject.terms
    has_gaps = bool(fit.of_sites) and not fit.model.sites.has_value.all()
    sources = {"totals": "Totals"} if fit.totals else {}
    sources |= {"federation": "Releases" if fit.totals else "Federation"} if fit.of_sites else {}
    if all(own.pooled_same_sites == own.pooled_all_sites for own in compared):
        sources["pooled_all_sites"] = "Pooled rows"
    else:
        sources |= {"pooled_same_sites": "Pooled rows, same sites"} if fit.of_sites else {}
        sources["pooled_all_sites"] = "Pooled rows, all sites"
    header, rows = ["", *sources.values()], [_row(subject, own, sources) for own in compared]
    tables = [Table(f"{terms.quantity}, with 95% intervals", header, rows)] * bool(rows)
    warnings = of_the_comparison(found)
    paragraphs = [
        "The totals count every person alike, as pooled rows do, and adjust for the features."
    ] * bool(fit.totals)
    if not fit.of_sites:
        return Section(HEADING, paragraphs, tables, warnings)
    paragraphs += [
        f"The {'releases give' if fit.totals else 'federation gives'} the average of the sites, "
        f"and {'their' if fit.totals else 'its'} interval allows for their differences. Pooled "
        "rows count every person alike and ignore the sites."
        + " They also count people at levels for which their site gives no value."
        * has_gaps
    ]
    if not (cost and cost.for_sites):
        paragraphs += [
            f"Predictions were not compared: leaving a site out needs {FEWEST_SUBMISSIONS + 1} "
            "that take part, and people who get a number."
        ] * (not found.omitted)
        return Section(HEADING, paragraphs, tables, warnings)
    paragraphs.append(
        f"To compare predictions, the sites were left out in {cost.folds} folds, and each fold was "
        "predicted from the others. The pooled model is the best of several regressions on all the "
        "other sites' rows, those of sites that decline included."
        + "".join(f" Risks are those {terms.by(t)}." for t in (manifest.outcome.times or [])[-1:])
    )
    if not has_pooling_failed(cost):
        paragraphs.append(" ".join(_verdicts(manifest, cost)))
    lines = []
    if (people := cost.for_people) and manifest.features:
        shares = (people.explained(own) for own in (people.federation, people.pooled))
        explained = (f"{own:z.3f}" if own >= -1 else "below -1" for own in shares)
        lines.append(["R² for people (higher is better)", *explained, "0"])
    for own in cost.for_sites:
        write = subject.quantity_of("mean").write_distance
        errors = (write(error, own.plain / 10) for error in (own.federation, own.pooled, own.plain))
        lines.append([f"Error in a site's {called(manifest, own)}", *errors])
    caption = (
        f"At {counted(cost.sites, 'site')} that were left out. An error is a root mean square, "
        "and includes the site's own noise"
    )
    tables.append(Table(caption, ["", "Federation", "Pooled model", "Plain average"], lines))
    return Section(HEADING, paragraphs, tables, warnings)


def _verdicts(manifest: Manifest, cost: Cost) -> list[str]:
    found, people = [], cost.for_people
    if people and manifest.features and (best := people.explained(people.pooled)) > WORTH_A_RATIO:
        share = max(people.explained(people.federation) / best, 0)
        found.append(
            f"For single people, the federation reaches {share:.0%} of the pooled model's R²."
        )
    for sign, word in ((1, "worse"), (-1, "better"), (0, "")):
        names = [
            called(manifest, own)
            for own in cost.for_sites
            if (own.excess > CLEAR) - (own.excess < -CLEAR) == sign
        ]
        verdict = (
            f"it is clearly {word} than the pooled model" if word else "neither is clearly better"
        )
        found += [f"For a site's {' or '.join(names)}, {verdict}."] * bool(names)
    if cost.unserved:
        found.append(
            f"The federation has no number for {counted(cost.unserved, 'person', 'people')}, who "
            "count for neither model."
        )
    return found


def _row(subject: Subject, compared: Compared, sources: Iterable[str]) -> list[str]:
    quantity = subject.quantity_of(compared.functional)
    answers = [getattr(compared, source) for source in sources]
    bounded = [ends for ends in answers if ends and None not in ends]
    width = max((ends[2] - ends[1] for ends in bounded), default=0)
    cells = [
        "{} ({} to {})".format(*(quantity.write(end, width) for end in ends))
        if ends
        else "no value"
        for ends in answers
    ]
    name = subject.called(compared.functional) or "overall"
    return [capitalised(name) + f" ({quantity.unit})" * bool(quantity.unit), *cells]
