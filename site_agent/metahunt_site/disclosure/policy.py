"""What this site will not release, whatever a manifest asks for, and the verdicts on a release."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from metahunt.errors import InputError, PolicyError
from metahunt.protocol.analysis.policy import (
    FEWEST_PEOPLE,
    SMALLEST_GROUP,
    USUAL_MOST_POINTS,
    USUAL_MOST_TIMES,
    Epsilon,
    PolicyRequest,
)
from metahunt.protocol.scalars import Count
from metahunt.support.notices import Notice, doubts_among
from metahunt.support.validation import Closed, added, without_added

STRICTER_WHEN_LOWER = ("max_grid_points", "max_times", "epsilon", "epsilon_budget")
Mender = Literal["analyst", "id", "values", "epsilon", "override"]
Fingerprint = Annotated[
    str,
    BeforeValidator(lambda given: "".join(str(given).split()).lower()),
    Field(pattern="^[0-9a-f]{64}$"),
]


class Policy(Closed):
    """With an `epsilon`, only differentially private releases leave. docs/site.md has the rest."""

    min_people: Count = FEWEST_PEOPLE
    min_arm: Count = SMALLEST_GROUP
    min_level: Count = SMALLEST_GROUP
    min_leaf: Count = SMALLEST_GROUP
    min_covariate: Count = SMALLEST_GROUP
    min_difference: Count = SMALLEST_GROUP
    min_events: Count = 3
    people_per_parameter: Count = 3
    max_grid_points: Count = USUAL_MOST_POINTS
    max_times: Count = USUAL_MOST_TIMES
    epsilon: Epsilon | None = None
    epsilon_budget: float = Field(10, ge=0)
    min_sites: Count = added(3, "The fewest sites in a total that the site is part of.", since=3)
    trustees: list[Fingerprint] = added([], "Those to whom the site may contribute.", since=3)

    @property
    def of_releases(self) -> "Policy":
        """Without the settings of totals, which an older agent could not read in the ledger."""
        return without_added(self)

    def tightened_by(self, request: PolicyRequest | None) -> "Policy":
        changes = {}
        for name, asked in (request.model_dump(exclude_none=True) if request else {}).items():
            stricter = min if name in STRICTER_WHEN_LOWER else max
            changes[name] = stricter(asked, getattr(self, name) or asked)
        return self.model_copy(update=changes)

    def stricter_than(self, applied: "Policy") -> list[str]:
        """Return the settings in which this asks more than was asked of a release."""
        request = PolicyRequest(**self.of_releases.model_dump(exclude={"epsilon_budget"}))
        names = [n for n, value in applied.tightened_by(request) if value != getattr(applied, n)]
        is_cut = applied.epsilon and self.epsilon_budget < applied.epsilon_budget
        return [*names, "epsilon_budget"] if is_cut else names


class Verdict(Closed):
    """`rule` completes "The policy needs ...". `finding` holds counts at most, never a cell."""

    status: Literal["passed", "failed", "overridden", "not checked"]
    rule: str
    finding: str
    remedy: str = ""
    mended_by: Mender | None = added(None, "Only the analyst, or this argument of `prepare`.")


def judge(
    holds: bool, rule: str, finding: str, remedy: str = "", by: Mender | None = None
) -> Verdict:
    """Only a failure says what mends it, so the ledger holds nothing that older agents refuse."""
    if holds:
        return Verdict(status="passed", rule=rule, finding=finding)
    return Verdict(status="failed", rule=rule, finding=finding, remedy=remedy, mended_by=by)


def unchecked(rule: str, reason: str) -> Verdict:
    return Verdict(status="not checked", rule=rule, finding=reason)


class DeclinedError(PolicyError):
    """Carries every verdict reached and the notes, so that a review can show them."""

    verdicts: Sequence[Verdict] = ()
    notes: Sequence[Notice] = ()


def enforce(verdicts: Sequence[Verdict], notes: Sequence[Notice] = (), to: str = "release") -> None:
    if failed := [verdict for verdict in verdicts if verdict.status == "failed"]:
        needs = "; and ".join(f"{verdict.rule}, but {verdict.finding}" for verdict in failed)
        remedies = " ".join(dict.fromkeys(verdict.remedy for verdict in failed))
        remedies = " ".join([*doubts_among(notes), remedies])
        refusal = DeclinedError(
            f"The site declines to {to}: its policy needs {needs}. Nothing was sent. {remedies}"
        )
        refusal.facts = {f"mended_by_{own.mended_by}": 1 for own in failed if own.mended_by}
        refusal.verdicts, refusal.notes = verdicts, notes
        raise refusal


def check_override(reason: str | None) -> None:
    if reason is not None and not (reason.strip() and reason.isprintable()):
        raise InputError("An override needs a reason, on one line. The ledger keeps it.")
