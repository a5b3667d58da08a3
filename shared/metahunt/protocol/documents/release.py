"""What a site lets out, and the coordinator's signed word that it holds it."""

from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import AwareDatetime, Field, StrictFloat, StrictInt

from metahunt.errors import ConflictError, InputError
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.grid import MOST_CURVE_VALUES, MOST_GRID_POINTS
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import Epsilon
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.reasons import Reason
from metahunt.protocol.envelope import Document
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Number, Value
from metahunt.support.arrays import LARGEST_ERROR, Mask
from metahunt.support.validation import Closed, added

Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
_Item = TypeVar("_Item")
_Numbers = Annotated[list[_Item], Field(fail_fast=True)]
MOST_CURVES = 64
Kind = Literal["release", "withdrawal", "decline", "contribution", "retraction"]
OF_TOTALS = ("contribution", "retraction")


class Numbered(Document):
    """A site's releases, withdrawals and declines for one analysis share one sequence.

    Its contributions, and their retractions, share another.
    """

    kind: ClassVar[Kind]

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: StrictInt = Field(ge=1, lt=2**31)


class Withdrawal(Numbered):
    """Takes back every release of the site with a lower number."""

    payload_type = "application/vnd.metahunt.withdrawal.v1+json"
    kind = "withdrawal"


class Decline(Numbered):
    """Says that the site will not answer. It has no free text, so it can hold nothing of a row."""

    payload_type = "application/vnd.metahunt.decline.v1+json"
    kind = "decline"

    reason: Reason


class Hazards(Closed):
    """Each arm's events over those expected at the site's own hazard, on a grid without times."""

    values: list[Number | None] = Field(max_length=MOST_GRID_POINTS, fail_fast=True)
    errors: _Numbers[_Numbers[StrictFloat]]
    events: Annotated[Number, Field(gt=0)] = Field(
        description="As many, between equal arms, would tell as much. It has two digits."
    )


class Release(Numbered):
    """Format 2, for an analysis with `uncertainty`, adds gaps, `errors`, `profile` and `epsilon`.

    Format 3 adds `hazards`, and the profile's `poor_overlap`.
    """

    payload_type = "application/vnd.metahunt.release.v1+json"
    newest_format = 3
    kind = "release"

    values: list[Number | None] = Field(max_length=MOST_GRID_POINTS, fail_fast=True)
    covariates: dict[str, Value]
    errors: _Numbers[_Numbers[StrictFloat]] | None = added(None, "The curves of sampling error.")
    profile: Profile | None = added(None, "Absent only if the agent was given no rows.")
    epsilon: Epsilon | None = added(None, "Present only under differential privacy.")
    hazards: Annotated[list[Hazards], Field(max_length=2)] = added(
        [], "For a hazard ratio: of everyone, and then by any features.", since=3
    )

    @property
    def format(self) -> int:
        if self.hazards or (self.profile and self.profile.poor_overlap):
            return 3
        is_plain = self.errors is None and not (self.profile or self.epsilon)
        return 1 if is_plain and None not in self.values else 2

    @classmethod
    def parse(cls, payload: bytes, payload_type: str) -> Self:
        is_new = b'"poor_overlap"' in payload or b'"hazards"' in payload
        if payload_type == cls.payload_types()[2] and not is_new:
            raise InputError(
                "The release is signed as format 3, and has none of the fields that this MetaHunt "
                "knows it by. Sign it in the lowest format that holds it, or upgrade MetaHunt.",
                code="wrong_payload_type",
            )
        release = super().parse(payload, payload_type)
        # An older `verify` would refuse the whole bundle over even a null.
        if release.format == 1 and release.model_fields_set & {"errors", "profile", "epsilon"}:
            raise InputError(
                "A release of format 1 has no errors, profile or epsilon, not even as null. Leave "
                "them out.",
                code="invalid_document",
            )
        given = release.profile.model_fields_set if release.profile else set()
        if release.format < 3 and (given | release.model_fields_set) & {"poor_overlap", "hazards"}:
            raise InputError(
                f"A release of format {release.format} has no poor_overlap or hazards, not even as "
                "false or empty. Leave them out.",
                code="invalid_document",
            )
        return release

    def check_against(self, manifest: Manifest) -> None:
        check_takes_releases(manifest)
        if len(self.values) != len(manifest.grid):
            raise InputError(
                f"The release has {len(self.values)} values, and the grid has "
                f"{len(manifest.grid)} points. Give one value a point, in the grid's order.",
                code="wrong_value_count",
            )
        check_covariates(self.covariates, manifest.covariates, "The release")
        self._check_hazards(manifest.of_hazards())
        if manifest.uncertainty:
            self._check_uncertainty(manifest)
        elif self.format > 1:
            raise InputError(
                f'"{manifest.name}" does not set `uncertainty`, so a release has no gaps, errors, '
                "profile or epsilon. Leave them out.",
                code="wrong_release_format",
            )

    def _check_hazards(self, asked: list[Manifest]) -> None:
        sizes = [len(own.values) for own in self.hazards]
        if sizes != [len(own.grid) for own in asked[: len(sizes)]]:
            raise InputError(
                "The release's hazards are not those that the analysis asks for. Prepare it with "
                "a current agent.",
                code="wrong_value_count",
            )
        for own in self.hazards:
            gaps = np.array([value is None for value in own.values])
            fault = "are lacking. Leave it out" if gaps.all() or not own.errors else None
            if fault := fault or _fault_of_curves(own.errors, gaps):
                raise InputError(f"A hazard's error curves {fault}.", code="invalid_errors")

    def _check_uncertainty(self, manifest: Manifest) -> None:
        if self.errors is None or (self.errors and not self.profile):
            raise InputError(
                f'"{manifest.name}" sets `uncertainty`, so a release needs `errors`, and with any '
                "curves a `profile`. Prepare it with a current agent.",
                code="wrong_release_format",
            )
        gaps = np.array([value is None for value in self.values])
        if gaps.all():
            raise InputError(
                "The release has only gaps, so it says nothing. Send none for this analysis.",
                code="only_gaps",
            )
        if fault := _fault_of_curves(self.errors, gaps):
            raise InputError(f"The release's error curves {fault}.", code="invalid_errors")
        profile = self.profile
        if self.epsilon and (self.errors or not profile or profile.levels or profile.numbers):
            raise InputError(
                "Under differential privacy a release has no curves, and its profile has only "
                "the noisy size. Prepare it again with the agent.",
                code="invalid_profile",
            )
        if profile:
            profile.check_against(manifest.features)
        if profile and profile.poor_overlap and not asks_about_overlap(manifest):
            raise InputError(
                f'"{manifest.name}" has no arms that could overlap poorly. Leave poor_overlap out.',
                code="invalid_profile",
            )


class Receipt(Document):
    """`log_head` is the audit log's head just after its entry `log_index` recorded the upload."""

    payload_type = "application/vnd.metahunt.receipt.v1+json"
    newest_format = 3

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: int
    release_digest: Digest
    received_at: AwareDatetime
    kind: Kind
    log_index: int = Field(ge=1)
    log_head: Digest
    locked: bool = added(False, "The site's contribution is in totals that stand.", since=3)

    @property
    def format(self) -> int:
        return 3 if self.kind in OF_TOTALS else 1

    @property
    def in_words(self) -> str:
        stands = " The totals were locked before it, so the site's people stay in them."
        what = f'{self.kind} {self.sequence} for "{self.analysis}"'
        return f"The coordinator accepted {what}.{stands * self.locked}"


def check_takes_releases(question: Question) -> None:
    if not question.has_releases:
        raise InputError(
            f'"{question.name}" takes no releases, and only contributions to its totals. To '
            "contribute, name its trustee's fingerprint.",
            code="no_releases",
        )


def asks_about_overlap(question: Question) -> bool:
    """Say if a release has a profile, and arms that no design has made alike."""
    return bool(question.uncertainty and question.treatment and not question.treatment.chances)


def must_withdraw_first(analysis: str) -> ConflictError:
    return ConflictError(
        f'The site has an answer for "{analysis}", so it cannot decline. First take that back: '
        f"metahunt site withdraw {analysis}",
        code="already_submitted",
    )


def most_curves(n_points: int) -> int:
    return min(MOST_CURVES, MOST_CURVE_VALUES // n_points)


def _fault_of_curves(curves: list[list[float]], gaps: Mask) -> str | None:
    if len(curves) > (most := most_curves(len(gaps))):
        return f"number {len(curves):,}, and this grid allows {most}. Send fewer"
    if any(len(curve) != len(gaps) for curve in curves):
        return f"must each have {len(gaps):,} numbers. Give one a grid point, in the grid's order"
    sizes = np.abs(np.reshape(curves, (len(curves), len(gaps))))
    if sizes[:, gaps].any():
        return "are not zero at a gap. Give 0 wherever the value is null"
    is_huge = (sizes > LARGEST_ERROR).any()
    return f"reach beyond {LARGEST_ERROR:g}. Check the units" if is_huge else None
