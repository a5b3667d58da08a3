"""Sums as whole numbers modulo 2¹²⁸, the masks that hide them, and the sealing of masks' seeds."""

import secrets
from collections.abc import Iterable

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from numpy.typing import NDArray

from metahunt.errors import InputError
from metahunt.support.arrays import Array

Whole = NDArray[np.uint64]  # (entries, 2): each number's low half, and then its high half
ENTRY_BYTES, SEED_BYTES, SEAL_BYTES = 16, 32, 48
LARGEST_SUM = 2.0**60
_FRACTION_BITS = 48
_HIGH = 2.0 ** (64 - _FRACTION_BITS)
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


def as_whole(sums: Array) -> Whole:
    """No sum is negative."""
    if not ((sums >= 0) & (sums < LARGEST_SUM)).all():
        raise InputError("The sums are too large to be masked. Give the exposure in larger units.")
    high, low = np.divmod(sums, _HIGH)
    return np.stack([np.floor(low * 2.0**_FRACTION_BITS), high], axis=1).astype(np.uint64)


def as_sums(whole: Whole) -> Array:
    return np.asarray(whole[:, 1] * _HIGH + whole[:, 0] / 2.0**_FRACTION_BITS)


def as_bytes(whole: Whole) -> bytes:
    return whole.astype("<u8").tobytes()


def from_bytes(content: bytes) -> Whole:
    return np.frombuffer(content, "<u8").reshape(-1, 2)


def added_up(terms: Iterable[Whole], size: int) -> Whole:
    """Only one term is held at a time."""
    total = np.zeros((size, 2), np.uint64)
    for term in terms:
        total += term
        total[:, 1] += total[:, 0] < term[:, 0]
    return total


def less(whole: Whole, *terms: Whole) -> Whole:
    taken = added_up(terms, len(whole))
    rest = whole - taken
    rest[:, 1] -= whole[:, 0] < taken[:, 0]
    return rest


def mask_of(seed: bytes, size: int) -> Whole:
    """ChaCha20's stream. A seed serves once, so the nonce is zero."""
    cipher = Cipher(algorithms.ChaCha20(seed, bytes(16)), mode=None)
    return from_bytes(cipher.encryptor().update(bytes(ENTRY_BYTES * size)))


def masked(sums: Array) -> tuple[Whole, list[bytes]]:
    """Return the sums under two new masks, and the masks' seeds."""
    seeds = [secrets.token_bytes(SEED_BYTES) for _ in range(2)]
    masks = (mask_of(seed, len(sums)) for seed in seeds)
    return added_up([as_whole(sums), *masks], len(sums)), seeds


def sealed_to(key: bytes, secret: bytes, context: bytes) -> bytes:
    return _SUITE.encrypt(secret, X25519PublicKey.from_public_bytes(key), context)


def unsealed(key: X25519PrivateKey, sealed: bytes, context: bytes) -> bytes:
    try:
        return _SUITE.decrypt(sealed, key, context)
    except (InvalidTag, ValueError):
        raise InputError(
            "The contribution does not unseal: it was sealed to another key, or for another "
            "manifest, site or number. Prepare it again with a current agent.",
            code="invalid_seal",
        ) from None
