"""The files that cross an air gap. One upload crosses as it is, and several in a request."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from metahunt.errors import InputError
from metahunt.protocol import api
from metahunt.protocol.documents.release import Digest
from metahunt.protocol.names import Name
from metahunt.support.files import read_text
from metahunt.support.validation import Closed, added, check_format

FORMAT = 3  # the newest, which only a file with several uploads or receipts has


class Request(Closed):
    """What a courier is to do, at the coordinator with that fingerprint.

    With a `renewal`, the courier can read the site's manifests by its `token`, and nothing else.
    """

    metahunt: Literal["request"] = "request"
    format: int = 1
    coordinator: Digest
    site: Name | None = None
    enrolment: api.EnrolmentRequest | None = Field(None, repr=False)
    rotation: api.RotationRequest | None = None
    renewal: str | None = None
    token: str | None = Field(None, repr=False)
    analyses: list[Name] = Field(default_factory=list)
    uploads: list[str] = added([], "Signed envelopes, to be posted in this order.", since=3)


class Refusal(Closed):
    """The coordinator's refusal. `analysis` and `sequence` say of what, where that matters."""

    status: int
    code: str
    detail: str
    facts: dict[str, int]
    analysis: Name | None = None
    sequence: int = 0
    of_totals: bool = added(False, "It is of a contribution or a retraction.", since=3)


class Reply(Closed):
    """What a courier brings back. The manifests and the receipt are signed envelopes."""

    metahunt: Literal["reply"] = "reply"
    format: int = 1
    coordinator_key: str
    site: Name | None = None
    enrolled_key: str | None = None
    rotated_to: Digest | None = None
    manifests: list[str] = Field(default_factory=list)
    receipt: str | None = None
    refusal: Refusal | None = None
    receipts: list[str] = added([], "Those of a request's uploads.", since=3)


def read_carried(path: Path) -> tuple[bytes, dict[str, Any]]:
    """Return the file's text in UTF-8, and its fields."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not (isinstance(document, dict) and document.keys() & {"metahunt", "payloadType"}):
        raise InputError(
            f"{path} is not a file that MetaHunt wrote for carrying. Name the one that it wrote.",
            code="invalid_document",
        )
    check_format(path, document.get("format"), FORMAT)
    return text.encode(), document
