"""The coordinator's signed word on a fit, and on the bundle that carries it to an auditor."""

from typing import Any

from pydantic import AwareDatetime, Field

from metahunt.protocol.documents.release import Digest
from metahunt.protocol.envelope import Document
from metahunt.protocol.names import Name
from metahunt.support.validation import Closed, added


class RecordedSubmission(Closed):
    site: Name
    sequence: int
    release_digest: Digest


class FitRecord(Document):
    """`submissions` are all that were current when the audit log's head was `log_head`."""

    payload_type = "application/vnd.metahunt.fit.v1+json"
    newest_format = 3

    analysis: Name
    fit: Name
    manifest_digest: Digest
    submissions: list[RecordedSubmission]
    options: dict[str, Any]
    seed: int
    algorithm_version: int
    software: dict[str, str]
    model_digest: Digest
    result_digest: Digest
    log_index: int = Field(ge=1)
    log_head: Digest
    finished_at: AwareDatetime
    totals_digest: Digest | None = added(None, "Of the totals, if they were open then.", since=3)

    @property
    def format(self) -> int:
        return 3 if self.totals_digest else 1


class Export(Document):
    """Names a bundle's fit, and the end of the audit log when the bundle was made."""

    payload_type = "application/vnd.metahunt.export.v1+json"

    record_digest: Digest
    log_index: int = Field(ge=1)
    log_head: Digest
    exported_at: AwareDatetime
