"""What a site lets out, and the coordinator's signed word that it holds it."""

from typing import Annotated

from pydantic import AwareDatetime, Field, StrictInt

from metahunt.errors import InputError
from metahunt.protocol.covariates import Value, check_covariates
from metahunt.protocol.envelope import Document
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.names import Name
from metahunt.protocol.question import Number

Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class Release(Document):
    payload_type = "application/vnd.metahunt.release.v1+json"

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: StrictInt = Field(ge=1, lt=2**31)
    values: list[Number]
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
    payload_type = "application/vnd.metahunt.receipt.v1+json"

    analysis: Name
    manifest_digest: Digest
    site: Name
    sequence: int
    release_digest: Digest
    received_at: AwareDatetime
