"""DSSE envelopes (github.com/secure-systems-lab/dsse) around JSON documents."""

import base64
import json
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import BaseModel, Field, ValidationError, field_validator

from metahunt.errors import InputError, SignatureError
from metahunt.protocol.keys import digest, fingerprint
from metahunt.support.validation import Closed, check_json_size, describe, validate


class Signature(BaseModel):
    keyid: str = Field("", pattern="^[ -~]*$", description="The key's fingerprint, as a hint.")
    sig: str

    @field_validator("keyid", mode="before")
    @classmethod
    def _null_is_unset(cls, keyid: object) -> object:
        return "" if keyid is None else keyid


class Envelope(BaseModel):
    payload: str
    payloadType: str
    signatures: list[Signature] = Field(min_length=1, max_length=1)

    def as_bytes(self) -> bytes:
        # Unlike pydantic's writer, this takes any text, and leaves judging it to `unseal`.
        return json.dumps(self.model_dump(), separators=(",", ":")).encode()


class Claim(BaseModel):
    """Who a payload says signed it. It serves only to choose the key to try."""

    site: str = Field("", pattern="^[ -~]*$")
    old_key: str = Field("", pattern="^[ -~]*$")
    key: str = Field("", pattern="^[ -~]*$")


@dataclass(frozen=True)
class Sealed:
    """An envelope taken apart. Nothing in it is to be trusted before `verify` returns.

    `key_id` is empty if the signer gave none, as DSSE allows.
    """

    payload_type: str
    key_id: str
    _payload: bytes
    _signature: bytes

    def claim(self) -> Claim:
        check_json_size(self._payload)
        try:
            return Claim.model_validate_json(self._payload)
        except ValidationError:
            return Claim()

    def is_signed_by(self, key: Ed25519PublicKey) -> bool:
        """For choosing among keys. Only `verify` gives the payload."""
        try:
            key.verify(self._signature, _signed_bytes(self.payload_type, self._payload))
        except InvalidSignature:
            return False
        return True

    def verify(self, key: Ed25519PublicKey, *payload_types: str) -> bytes:
        """Return the payload, if `key` signed it as one of those types of document."""
        if not self.is_signed_by(key):
            raise SignatureError(
                "The signature does not match: the document was altered after signing, or signed "
                "with another key. Get it again from its source, and do not edit it."
            )
        if self.payload_type not in payload_types:
            raise InputError(
                f"The envelope holds {self.payload_type[:100]!r}, not {payload_types[-1]!r}. "
                "Check that it is the right file; if only the version differs, upgrade the older "
                "MetaHunt.",
                code="wrong_payload_type",
            )
        return self._payload


class Document(Closed):
    """A kind of signed document. `payload_type` is that of its format 1.

    Each is signed in the lowest format that holds it, so that older programs read all they can.
    """

    payload_type: ClassVar[str]
    newest_format: ClassVar[int] = 1

    @property
    def format(self) -> int:
        return 1

    @classmethod
    def payload_types(cls) -> list[str]:
        formats = range(1, cls.newest_format + 1)
        return [cls.payload_type.replace(".v1+", f".v{number}+") for number in formats]

    def sign(self, key: Ed25519PrivateKey) -> bytes:
        payload = self.model_dump_json(exclude_none=True).encode()
        return seal(payload, self.payload_types()[self.format - 1], key)

    @classmethod
    def verified(cls, envelope: bytes, key: Ed25519PublicKey) -> Self:
        sealed = unseal(envelope)
        return cls.parse(sealed.verify(key, *cls.payload_types()), sealed.payload_type)

    @classmethod
    def parse(cls, payload: bytes, payload_type: str) -> Self:
        what = f"The {cls.__name__.lower()}"
        check_json_size(payload)
        try:
            document = json.loads(payload.decode(), object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError):
            raise InputError(
                f"{what} is not valid. It must be JSON in UTF-8 that repeats no field.",
                code="invalid_document",
            ) from None
        parsed = validate(cls, document, what, code="invalid_document")
        if (fitting := cls.payload_types()[parsed.format - 1]) != payload_type:
            raise InputError(
                f"{what} has the fields of format {parsed.format}, and was signed as another "
                f"format. Give it that format's fields, or sign it as {fitting}.",
                code="invalid_document",
            )
        return parsed


Signed = TypeVar("Signed", bound=Document)


def seal(payload: bytes, payload_type: str, key: Ed25519PrivateKey) -> bytes:
    signature = Signature(
        keyid=fingerprint(key.public_key()),
        sig=base64.b64encode(key.sign(_signed_bytes(payload_type, payload))).decode(),
    )
    envelope = Envelope(
        payload=base64.b64encode(payload).decode(), payloadType=payload_type, signatures=[signature]
    )
    return envelope.model_dump_json().encode()


def unseal(envelope: bytes) -> Sealed:
    try:
        outer = Envelope.model_validate_json(envelope)
        (signature,) = outer.signatures
        return Sealed(
            outer.payloadType,
            signature.keyid,
            _from_base64(outer.payload),
            _from_base64(signature.sig),
        )
    except ValidationError as error:
        cause = describe(error.errors())
    except ValueError:
        cause = "Its payload or signature is not base64."
    raise InputError(
        f"This is not a DSSE envelope. {cause} Pass on a signed file exactly as it was written.",
        code="invalid_envelope",
    )


def payload_digest(envelope: bytes) -> str:
    """Return the digest by which other documents name this one. It verifies nothing."""
    return digest(unseal(envelope)._payload)


def _signed_bytes(payload_type: str, payload: bytes) -> bytes:
    """DSSE's pre-authentication encoding, which binds the type to the payload."""
    kind = payload_type.encode()
    return b" ".join([b"DSSEv1", b"%d" % len(kind), kind, b"%d" % len(payload), payload])


def _from_base64(text: str) -> bytes:
    # DSSE asks readers to take the URL-safe alphabet as well.
    return base64.b64decode(text.replace("-", "+").replace("_", "/"), validate=True)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Two readers of one signed document must not be able to see different values."""
    document = dict(pairs)
    if len(document) < len(pairs):
        raise ValueError("repeated field")
    return document
