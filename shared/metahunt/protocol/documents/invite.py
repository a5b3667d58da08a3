"""One-time invites, and the signed request with which a site takes one up."""

import re
from dataclasses import dataclass
from typing import Self

from pydantic import Field

from metahunt.errors import InputError
from metahunt.protocol.documents.release import Digest
from metahunt.protocol.envelope import Document

# Letters, digits and underscores only, so that a double click selects the whole code.
_CODE = re.compile(r"mh1_([0-9a-f]{32})_([0-9a-f]{64})")


@dataclass(frozen=True)
class Invite:
    """`coordinator` is the fingerprint of the key that the site will pin."""

    secret: str
    coordinator: str

    @property
    def code(self) -> str:
        return f"mh1_{self.secret}_{self.coordinator}"

    @classmethod
    def parse(cls, code: str) -> Self:
        match = _CODE.fullmatch("".join(code.split()))  # mail may fold a long line
        if not match:
            raise InputError(
                'This is not an invite, which starts with "mh1_" and has 101 characters. '
                "Copy the whole code again.",
                code="invalid_invite",
            )
        return cls(match[1], match[2])


class Enrolment(Document):
    """Signed with the site's new key, to prove that the site holds it."""

    payload_type = "application/vnd.metahunt.enrolment.v1+json"

    invite: str = Field(pattern="^[0-9a-f]{32}$")
    coordinator: Digest
