"""When a rehearsal's comparisons say not to trust the federation, or cannot be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from metahunt.answers.subject import Subject
from metahunt.answers.words.terms import Terms
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.notices import Notice
from metahunt_rehearsal.comparison.left_out import Cost, Errors
from metahunt_rehearsal.comparison.overall import Compared

CLEAR = 2  # standard errors
WORTH_A_RATIO = 0.01  # of R²
_LEAST_RATIO, _LEAST_EXPLAINED, _MOST_ERROR = 0.8, -0.05, 1.5
_REMEDY = "Try fewer features or covariates, narrower ranges, or the logarithm of a skewed number."


@dataclass(frozen=True)
class Comparison:
    """The manifest `by` ends at the time that is compared. `omitted` says why a part is missing."""

    by: Manifest
    overall: list[Compared] = field(default_factory=list)
    left_out: Cost | None = None
    omitted: list[Notice] = field(default_factory=list)


def of_the_federation(subject: Subject, found: Comparison) -> list[Notice]:
    cost = found.left_out
    return [
        *_far_answers(subject, found),
        *(_far_predictions(found.by, cost) if cost else []),
    ]


def of_the_comparison(found: Comparison) -> list[Notice]:
    failed = Notice(
        "pooled_model_failed",
        "The pooled model failed: at sites that were left out, it predicts worse than their plain "
        "average. So it says nothing of what federating costs. Look for extreme outcomes, or for "
        "a site whose data are unlike the others'.",
    )
    return [*found.omitted, *[failed] * has_pooling_failed(found.left_out)]


def has_pooling_failed(cost: Cost | None) -> bool:
    if cost is None:
        return False
    if people := cost.for_people:
        return not people.explained(people.pooled) >= _LEAST_EXPLAINED
    return any(not own.pooled <= _MOST_ERROR * own.plain for own in cost.for_sites)


def called(manifest: Manifest, errors: Errors) -> str:
    terms = Terms.of(manifest)
    if errors.arm is None:
        return terms.kind
    return "effect" if terms.is_effect else f"effect of {terms.arm(errors.arm)}"


def _far_answers(subject: Subject, found: Comparison) -> Iterator[Notice]:
    """Both come from the same rows, so chance hardly takes one outside the other's interval."""
    far = []
    for own in found.overall:
        if not (own.federation and own.pooled_same_sites):
            continue
        (ours, lower, upper), theirs = own.federation, own.pooled_same_sites[0]
        if lower is None or upper is None:
            continue
        if max(lower - theirs, theirs - upper) > 1e-6 * abs(theirs):
            quantity, name = (
                subject.quantity_of(own.functional),
                subject.called(own.functional),
            )
            one, other = (quantity.write(value, upper - lower) for value in (ours, theirs))
            unit = f" {quantity.unit}".rstrip()
            far.append(f"{one}{unit} against {other}" + f" for {name}" * bool(name))
    if far:
        yield Notice(
            "far_from_pooled_rows",
            "The federation's answer is far from that of the same sites' pooled rows: "
            f"{'; '.join(far)}. Its interval does not hold theirs. Large sites may differ from "
            "small ones, or many people may be at levels with no value. If neither is so, do not "
            f"trust the answer. {_REMEDY}",
        )


def _far_predictions(manifest: Manifest, cost: Cost) -> Iterator[Notice]:
    if people := cost.for_people:
        ours, best = people.explained(people.federation), people.explained(people.pooled)
        if ours < _LEAST_EXPLAINED and people.federation > people.pooled:
            yield Notice(
                "worse_than_average",
                "At sites that were left out, the federation predicts single people worse than "
                f"their plain average does. Do not use its models for that. {_REMEDY}",
            )
        elif best > WORTH_A_RATIO and ours < _LEAST_RATIO * best and people.excess > CLEAR:
            yield Notice(
                "short_for_people",
                "The federation falls well short of the pooled rows: it reaches "
                f"{max(ours, 0) / best:.0%} of their R² for single people. Trust its curves and "
                f"subgroups less. {_REMEDY}",
            )
    for own in cost.for_sites:
        if own.excess > CLEAR and own.federation > _MOST_ERROR * own.pooled > 0:
            yield Notice(
                "short_for_sites",
                f"The federation's error in a new site's {called(manifest, own)} is "
                f"{own.federation / own.pooled:.1f} times the pooled model's. Trust its "
                "predictions for new sites less.",
            )
