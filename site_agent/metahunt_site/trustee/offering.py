"""Becoming a trustee, and seeing which analyses wait for one."""

from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from metahunt.errors import InputError
from metahunt.protocol.api import TotalsStatus
from metahunt.protocol.documents.totals import Offer
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import encode_public_key
from metahunt_site.home import Home
from metahunt_site.link.membership import connect, with_token
from metahunt_site.trustee.records import Identity, Records


@dataclass(frozen=True)
class Status:
    site: str
    fingerprint: str
    analyses: list[TotalsStatus]


def offer(home: Path) -> str:
    """Offer this enrolled site as a trustee, and return the fingerprint that sites must know.

    Offering again changes nothing.
    """
    store = Home(Path(home))
    member, uplink, records = store.membership(), connect(store), Records(store)
    with store.locked():
        if (identity := records.identity()) is None:
            key, signing = X25519PrivateKey.generate(), store.key()
            document = Offer(
                coordinator=member.coordinator,
                site=member.site,
                key=encode_public_key(signing.public_key()),
                sealing_key=key.public_key().public_bytes_raw(),
            )
            identity = Identity(key=key.private_bytes_raw(), offer=document.sign(signing).decode())
            records.save(identity)
    uplink.offer(member.site, identity.offer.encode())
    return payload_digest(identity.offer.encode())


def status(home: Path) -> Status:
    site, identity = (store := Home(Path(home))).membership().site, identity_of(store)
    analyses = with_token(store, lambda uplink, token: uplink.entrusted(site, token))
    return Status(site, payload_digest(identity.offer.encode()), analyses)


def identity_of(store: Home) -> Identity:
    store.membership()
    if identity := Records(store).identity():
        return identity
    raise lost_key(
        f"{store.path} has no trustee's key. To become one, run `metahunt trustee offer`."
    )


def lost_key(finding: str) -> InputError:
    return InputError(
        f"{finding} If the key was lost, restore the home's folder `trustee` from a backup. "
        "Without it nobody can open what was sealed to it. The sites must then withdraw, the "
        "trustee offer again, and the analyst publish the analysis under a new name.",
        code="no_trustee",
    )
