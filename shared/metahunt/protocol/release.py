"""What a site lets out, and the coordinator's signed word that it holds it."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, StrictInt

from metahunt.errors import InputError
from metahunt.protocol.covariates import Value, check_covariates
from metahunt.protocol.envelope import Document
from metahunt.protocol.grid import MOST_GRID_POINTS
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.names import Name
from metahunt.protocol.question import Number

Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Numbered(Document):
    """A site's releases and withdrawals for one analysis share one sequence."""

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: StrictInt = Field(ge=1, lt=2**31)


class Withdrawal(Numbered):
    """Takes back every release of the site with a lower number."""

    payload_type = "application/vnd.metahunt.withdrawal.v1+json"


class Release(Numbered):
    payload_type = "application/vnd.metahunt.release.v1+json"

    values: list[Number] = Field(max_length=MOST_GRID_POINTS, fail_fast=True)
    covariates: dict[str, Value]

    def check_against(self, manifest: Manifest) -> None:
        if len(self.values) != len(manifest.grid):
            raise InputError(
                f"The release has {len(self.values)} values, and the grid has "
                f"{len(manifest.grid)} points. Give one value a point, in the grid's order.",
                code="wrong_value_count",
            )
        check_covariates(self.covariates, manifest.covariates, "The release")


class Receipt(Document):
    """`log_head` is the audit log's head just after its entry `log_index` recorded the upload."""

    payload_type = "application/vnd.metahunt.receipt.v1+json"

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: int
    release_digest: Digest
    received_at: AwareDatetime
    kind: Literal["release", "withdrawal"]
    log_index: int = Field(ge=1)
    log_head: Digest
