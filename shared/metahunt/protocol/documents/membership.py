"""The signed requests with which an enrolled site keeps its credentials fresh."""

import secrets

from metahunt.protocol.documents.release import Digest
from metahunt.protocol.envelope import Document
from metahunt.protocol.names import Name


def new_token() -> str:
    return f"mht_{secrets.token_hex(32)}"


class Renewal(Document):
    """The site draws the token and signs its digest, so replaying this request gains nothing."""

    payload_type = "application/vnd.metahunt.renewal.v1+json"

    coordinator: Digest
    site: Name
    token_digest: Digest


class Rotation(Document):
    """Signed by both keys. `old_key` is a fingerprint, and `new_key` a public key."""

    payload_type = "application/vnd.metahunt.rotation.v1+json"

    coordinator: Digest
    site: Name
    old_key: Digest
    new_key: str
