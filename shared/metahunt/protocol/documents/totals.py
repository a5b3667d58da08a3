"""The documents of totals: the trustee's offer, contributions, the selection and the opening."""

import json
from typing import Self

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pydantic import Field, NonNegativeInt

from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.totals import SealingKey
from metahunt.protocol.documents.release import Digest, Numbered
from metahunt.protocol.envelope import Document, payload_digest, unseal
from metahunt.protocol.keys import decode_public_key, digest
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Blob, Prose
from metahunt.support.arrays import Array
from metahunt.support.validation import Closed, validate_json
from metahunt.totals import masks
from metahunt.totals.choice import Choice, entries_of
from metahunt.totals.sites import Note

NOTE_BYTES, MOST_EARLIER = 8192, 200


class Offer(Document):
    """The digest of this payload is the trustee's fingerprint. `key` is the one that signed it."""

    payload_type = "application/vnd.metahunt.offer.v1+json"

    coordinator: Digest
    site: Name
    key: str
    sealing_key: SealingKey


def trustee_of(manifest: Manifest) -> tuple[Offer, str]:
    """Return the offer in a manifest, and the fingerprint that a site must have been told."""
    if not (manifest.sealed_to and manifest.totals):
        raise InputError(
            f'"{manifest.name}" asks for no totals. Check the name, or send a release.',
            code="no_totals",
        )
    envelope = manifest.sealed_to.offer.encode()
    offer = Offer.verified(envelope, decode_public_key(unseal(envelope).claim().key))
    return offer, payload_digest(envelope)


class _SentNote(Closed):
    people: list[NonNegativeInt]
    has_released: bool
    earlier: dict[str, tuple[NonNegativeInt, NonNegativeInt, bool]]


class Contribution(Numbered):
    """`sums` are under two masks, whose seeds are sealed to the coordinator and to the trustee.

    The masks were `drawn` at that sequence. A later one has the same sums, and renews the note.
    """

    payload_type = "application/vnd.metahunt.contribution.v1+json"
    kind = "contribution"

    drawn: int = Field(ge=1, lt=2**31)
    sums: Blob
    coordinators_seed: Blob
    trustees_seed: Blob
    note: Blob

    @classmethod
    def of(cls, address: Numbered, manifest: Manifest, sums: Array, note: Note) -> Self:
        assert manifest.sealed_to
        hidden, (first, second) = masks.masked(sums)
        trustee, drawn = trustee_of(manifest)[0].sealing_key, address.sequence
        to_coordinator, to_trustee = (_context(address, drawn, own) for own in _PARTIES)
        return cls(
            **dict(address),
            drawn=drawn,
            sums=masks.as_bytes(hidden),
            coordinators_seed=masks.sealed_to(
                manifest.sealed_to.coordinator, first, to_coordinator
            ),
            trustees_seed=masks.sealed_to(trustee, second, to_trustee),
            note=b"",
        ).renewed(drawn, manifest, note)

    def renewed(self, sequence: int, manifest: Manifest, note: Note) -> Self:
        fields = {name: getattr(note, name) for name in _SentNote.model_fields}
        padded = json.dumps(fields, separators=(",", ":")).encode().ljust(NOTE_BYTES)
        key, context = trustee_of(manifest)[0].sealing_key, _context(self, sequence, "note")
        sealed = masks.sealed_to(key, padded, context)
        return self.model_copy(update={"sequence": sequence, "note": sealed})

    @property
    def name(self) -> str:
        return contribution_name(self, self.drawn)

    def check_against(self, manifest: Manifest) -> None:
        trustee_of(manifest)
        seed, entries = masks.SEED_BYTES + masks.SEAL_BYTES, manifest.layout.n_entries
        lengths = map(len, (self.sums, self.coordinators_seed, self.trustees_seed, self.note))
        if list(lengths) != [
            masks.ENTRY_BYTES * entries,
            seed,
            seed,
            NOTE_BYTES + masks.SEAL_BYTES,
        ]:
            raise InputError(
                f'The contribution does not have the length that "{manifest.name}" needs: '
                f"{entries:,} sums, two seeds and a note. Prepare it again with a current agent.",
                code="wrong_length",
            )

    def mask(self, party: str, key: X25519PrivateKey, size: int) -> masks.Whole:
        return masks.mask_of(self.seed(party, key), size)

    def seed(self, party: str, key: X25519PrivateKey) -> bytes:
        sealed = (self.coordinators_seed, self.trustees_seed)[_PARTIES.index(party)]
        return masks.unsealed(key, sealed, _context(self, self.drawn, party))

    def read_note(self, key: X25519PrivateKey, arms: int) -> Note:
        text = masks.unsealed(key, self.note, _context(self, self.sequence, "note"))
        sent = validate_json(_SentNote, text, "The note")
        if len(sent.people) != arms or not any(sent.people):
            raise InputError("The note does not count the people in each arm.")
        return Note(self.name, **dict(sent))


_PARTIES = ("coordinator", "trustee")


def _context(address: Numbered, sequence: int, purpose: str) -> bytes:
    return f"metahunt {purpose} v1 {address.manifest_digest} {address.site} {sequence}".encode()


def contribution_name(address: Numbered, drawn: int) -> str:
    """What a later note calls it."""
    return digest(_context(address, drawn, "name"))[:16]


class Retraction(Numbered):
    """Takes back every contribution of the site with a lower number."""

    payload_type = "application/vnd.metahunt.retraction.v1+json"
    kind = "retraction"


class ByTrustee(Document):
    analysis: Name
    manifest_digest: Digest
    site: Name


class Selection(ByTrustee):
    """The one set of sites, with their contributions' digests. It locks the analysis."""

    payload_type = "application/vnd.metahunt.selection.v1+json"

    contributions: dict[Name, Digest]


class Opening(ByTrustee):
    """`masks` is the sum of the trustee's masks, for just the entries that the `choice` opens.

    The three findings come from the sites' notes. `override` is the operator's reason to open in
    spite of a rule on differences.
    """

    payload_type = "application/vnd.metahunt.opening.v1+json"

    selection_digest: Digest
    choice: Choice
    masks: Blob
    weightless: NonNegativeInt
    is_clustered: bool
    rests_on_small_sites: bool
    override: Prose | None = None

    def check_against(self, manifest: Manifest) -> None:
        opened = entries_of(manifest.layout, self.choice).sum()
        if len(self.masks) != masks.ENTRY_BYTES * opened:
            raise InputError(
                "The opening does not have one mask for each entry that it opens. Open it again "
                "with a current MetaHunt.",
                code="invalid_opening",
            )
