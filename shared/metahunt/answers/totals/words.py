"""What totals rest on, and how they were worked out, in words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from metahunt.answers.words.quantity import Finding
from metahunt.answers.words.wording import listed
from metahunt.support.text import counted

if TYPE_CHECKING:  # it loads SciPy, which a command that only prints does not need
    from metahunt.answers.totals.asking import OpenTotals

WHY_THEY_DIFFER = (
    "A total counts every person alike, while this averages the sites that were large enough to "
    "release, and allows for their differences, so the two can differ without either being wrong."
)
_MODELS = {
    "mean": "linear regression",
    "risk": "logistic regression",
    "rate": "Poisson regression, with an allowance for overdispersed counts,",
    "risk_by_time": "piecewise exponential model, with a baseline for each arm,",
}


def basis_of_totals(findings: Sequence[Finding]) -> str:
    first = findings[0].found
    events = "" if first.events is None else f", with {counted(first.events, 'event')}"
    exactness = (
        "The same model of the pooled rows would give exactly this."
        if all(own.found.exact for own in findings)
        else "It comes close to the same model of the pooled rows, but is not exact."
    )
    if any(own.found.curved for own in findings):
        exactness += " That model has curves, since straight lines gave another answer."
    return (
        f"{'Each' if findings[1:] else 'This'} is a total for {first.over}. The totals hold "
        f"{counted(first.people, 'person', 'people')} at {counted(first.sites, 'site')}{events}. "
        f"{exactness}"
    )


def method_of_totals(opened: "OpenTotals") -> str:
    question, layout, columns = opened.question, opened.totals.layout, opened.totals.choice.columns
    assert question.totals
    names = [question.labels.get(name, name) for name in question.in_totals.traits]
    used = [name for trait, name in enumerate(names) if trait in layout.owners[columns]]
    terms = ["the arm"] * (layout.arms > 1) + used
    sentences = [
        "Each site sent sums and sums of products over its people, under two random masks. The "
        f"coordinator held one and an independent trustee ({question.totals.trustee}) the other, "
        f"and they were removed only from the sum over {counted(opened.found.sites, 'site')}.",
        f"We fitted a {_MODELS[layout.kind]} on {listed(terms) if terms else 'a constant'}, and "
        "averaged its predictions over the people. It does not adjust for the site.",
    ]
    if any(own.start in columns for own in layout.numbers.values()):
        sentences.append(
            "A number entered as a straight line, unless a linear spline clearly changed the "
            "answer."
        )
    if layout.kind != "mean" and terms:
        sentences.append(
            "The people were represented by made-up ones, weighted to match the opened products."
        )
    if layout.is_weighted:
        sentences.append(
            "Arms were compared within sites, by overlap weights from each site's own logistic "
            "model of the arm."
        )
    return " ".join(sentences)
