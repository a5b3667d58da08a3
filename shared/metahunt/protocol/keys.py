"""Ed25519 keys, their text form and their fingerprints."""

import base64
import hashlib
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from nacl.bindings import crypto_core_ed25519_is_valid_point

from metahunt.errors import InputError
from metahunt.support.files import read_bytes, write_atomically


def create_key(path: Path) -> Ed25519PrivateKey:
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    write_atomically(path, pem)
    return key


def load_key(path: Path) -> Ed25519PrivateKey:
    pem = read_bytes(path)
    with suppress(ValueError, TypeError):
        key = serialization.load_pem_private_key(pem, password=None)
        if isinstance(key, Ed25519PrivateKey):
            return key
    raise InputError(
        f"{path} is not an Ed25519 private key. Restore it from a backup.", code="invalid_key"
    )


def encode_public_key(key: Ed25519PublicKey) -> str:
    return base64.b64encode(key.public_bytes_raw()).decode()


def decode_public_key(text: str) -> Ed25519PublicKey:
    """Refuse, among the malformed, small-order keys: anyone can sign for those."""
    with suppress(ValueError):
        raw = base64.b64decode(text, validate=True)
        if len(raw) == 32 and crypto_core_ed25519_is_valid_point(raw):
            return Ed25519PublicKey.from_public_bytes(raw)
    raise InputError(
        "The public key is malformed or of small order. Give a fresh Ed25519 key's 32 bytes, "
        "in base64.",
        code="invalid_key",
    )


def fingerprint(key: Ed25519PublicKey) -> str:
    return digest(key.public_bytes_raw())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
