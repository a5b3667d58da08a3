"""What the agent has worked out, as it is handed to the ledger and to the operator."""

from dataclasses import dataclass, field

from metahunt.protocol.manifest import Manifest
from metahunt.protocol.release import Release
from metahunt_site.people import People
from metahunt_site.policy import Policy, Verdict


@dataclass(frozen=True)
class Answer:
    """All but `values` and `covariates` stays at the site.

    `computed` names the covariates that come from the rows, `outcomes` holds the outcome's names,
    and `policy` is the one that was applied. `is_repeat` is for the ledger to set.
    """

    values: list[float]
    covariates: dict[str, float | str]
    notes: list[str]
    verdicts: list[Verdict]
    policy: Policy
    model: str
    computed: list[str]
    outcomes: list[str] = field(default_factory=list)
    people: People | None = field(default=None, compare=False)
    is_repeat: bool = False


@dataclass(frozen=True)
class Review:
    """`undrawn` names what a dry run cannot show: whatever awaits its private noise."""

    release: Release
    manifest: Manifest
    notes: list[str]
    verdicts: list[Verdict]
    model: str
    undrawn: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Prepared(Review):
    """`envelope` is the signed `release`, byte for byte as `send` posts it."""

    envelope: bytes
