"""What a bundle's audit log says: who had which key, and which releases were current when."""

from dataclasses import dataclass, field
from io import BytesIO

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from metahunt.errors import VerificationError
from metahunt.protocol import audit
from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.validation import validate_json


@dataclass(frozen=True)
class Upload:
    """A release or a withdrawal. `key` is the fingerprint of the key that signed it."""

    position: int
    site: str
    sequence: int
    digest: str
    key: str
    is_release: bool


@dataclass(frozen=True)
class KeyChange:
    site: str
    old: str
    new: str


@dataclass
class History:
    """`heads[n]` is the log's head after entry n. `fit_events` gives fits by position."""

    heads: list[str]
    keys: dict[str, Ed25519PublicKey] = field(default_factory=dict)
    present_key: dict[str, str | None] = field(default_factory=dict)
    rotations: list[KeyChange] = field(default_factory=list)
    uploads: list[Upload] = field(default_factory=list)
    revocations: list[tuple[int, str]] = field(default_factory=list)
    fit_events: dict[int, str] = field(default_factory=dict)
    records: set[str] = field(default_factory=set)
    sequences: dict[str, int] = field(default_factory=dict)

    def standing_at(self, position: int) -> dict[str, Upload | str]:
        """Return each site's current release, or else "withdrew" or "was revoked"."""
        events: list[tuple[int, str, Upload | str]] = [
            (upload.position, upload.site, upload if upload.is_release else "withdrew")
            for upload in self.uploads
        ]
        events += [(at, site, "was revoked") for at, site in self.revocations]
        standing: dict[str, Upload | str] = {}
        for at, site, state in sorted(events, key=lambda event: event[0]):
            # A revocation leaves out only a release that still stood.
            if at <= position and (
                state != "was revoked" or isinstance(standing.get(site), Upload)
            ):
                standing[site] = state
        return standing


def read_history(log: bytes, manifest_digest: str) -> History:
    links = [
        validate_json(audit.Link, line, f"Line {number} of the audit log")
        for number, line in enumerate(BytesIO(log), start=1)
    ]
    history = History(audit.follow(links))
    for link in links:
        if link.scope not in (audit.SITES, manifest_digest):
            continue
        entry = f"Entry {link.index} of the audit log"
        if link.change is None:
            raise VerificationError(f"{entry} is withheld, though it bears on this analysis.")
        try:
            _apply(history, link.index, validate_json(audit.Change, link.change, entry), entry)
        except (KeyError, ValueError) as error:
            raise VerificationError(f"{entry} is malformed: {error}") from None
    return history


def _apply(history: History, position: int, change: audit.Change, entry: str) -> None:
    site, details = change.subject, change.details
    match change.action:
        case "site_enrolled" | "key_rotated":
            key = decode_public_key(str(details["public_key"]))
            history.keys[new := fingerprint(key)] = key
            if change.action == "key_rotated":
                history.rotations.append(KeyChange(site, history.present_key[site] or "", new))
            history.present_key[site] = new
        case "site_revoked":
            history.present_key[site] = None
            history.revocations.append((position, site))
        case "release_accepted" | "release_withdrawn":
            upload = Upload(
                position,
                site,
                int(details["sequence"]),
                str(details["digest"]),
                str(details["key"]),
                is_release=change.action == "release_accepted",
            )
            if history.present_key.get(site) != upload.key:
                raise VerificationError(f'{entry} accepts a key that "{site}" did not have then.')
            if upload.sequence <= history.sequences.get(site, 0):
                raise VerificationError(f'{entry} brings back an older upload of "{site}".')
            history.sequences[site] = upload.sequence
            history.uploads.append(upload)
        case "fit_requested" | "fit_started":
            history.fit_events[position] = change.subject
        case "fit_finished":
            history.records.add(str(details["digest"]))
