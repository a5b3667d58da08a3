"""What the agent has worked out from the rows, as it is handed to the ledger."""

from dataclasses import dataclass, field

from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.release import Hazards
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt_site.disclosure.differences import People, Views
from metahunt_site.disclosure.policy import Policy, Verdict


@dataclass(frozen=True)
class Answer:
    """All but `values`, `covariates`, `errors`, `profile` and `hazards` stays at the site.

    `computed` names the covariates that come from the rows, `outcomes` holds the outcome's names,
    and `policy` is the one that was applied. `is_repeat` is for the ledger to set.
    The values rest on `people`. If some were left out, the rest of the release is of `everyone`.
    """

    values: list[float | None]
    covariates: dict[str, float | str]
    notes: list[Notice]
    verdicts: list[Verdict]
    policy: Policy
    model: str
    computed: list[str]
    errors: list[list[float]] | None = None
    profile: Profile | None = None
    hazards: list[Hazards] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    people: People | None = field(default=None, compare=False)
    everyone: People | None = field(default=None, compare=False)
    is_repeat: bool = False


@dataclass(frozen=True, kw_only=True, repr=False)
class Summed(Answer):
    """It has `sums` in place of values, and they leave only under masks. `cells` are hashes."""

    sums: Array
    by_arm: list[int]
    cells: Views
