"""What a bundle's audit log says: who had which key, and which releases were current when."""

from dataclasses import dataclass, field
from io import BytesIO

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from metahunt.errors import VerificationError
from metahunt.protocol.documents import audit
from metahunt.protocol.documents.uploads import ACTIONS
from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.support.validation import validate_json

_KINDS = {action: kind for kind, action in ACTIONS.items()}
_KINDS |= {"totals_locked": "selection", "totals_opened": "opening"}


@dataclass(frozen=True)
class Upload:
    """What a site signed. `key` is the fingerprint of the key that signed it."""

    position: int
    site: str
    sequence: int
    digest: str
    key: str
    kind: str
    reason: str | None

    @property
    def is_release(self) -> bool:
        return self.kind == "release"

    @property
    def series(self) -> str:
        """Uploads are numbered within a series. A trustee's two documents are one of a kind."""
        return {"withdrawal": "release", "decline": "release", "retraction": "contribution"}.get(
            self.kind, self.kind
        )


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
    last_uploads: dict[tuple[str, str], Upload] = field(default_factory=dict)
    replaced_by: str | None = None

    def standing_at(self, position: int, series: str = "release") -> dict[str, Upload | str]:
        """Return each site's current upload, or else "withdrew", "declined" or "was revoked"."""
        deeds = {"withdrawal": "withdrew", "retraction": "withdrew", "decline": "declined"}
        events: list[tuple[int, str, Upload | str]] = [
            (upload.position, upload.site, deeds.get(upload.kind, upload))
            for upload in self.uploads
            if upload.series == series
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
        case action if action in _KINDS:
            upload = Upload(
                position,
                site,
                int(details["sequence"] if action in ACTIONS.values() else 1),
                str(details["digest"]),
                str(details["key"]),
                _KINDS[action],
                str(details["reason"]) if action == "site_declined" else None,
            )
            if history.present_key.get(site) != upload.key:
                raise VerificationError(f'{entry} accepts a key that "{site}" did not have then.')
            last = history.last_uploads.get((site, upload.series))
            if upload.sequence <= (last.sequence if last else 0):
                raise VerificationError(f'{entry} brings back an older upload of "{site}".')
            if upload.kind == "decline" and last and _still_stands(history, last):
                raise VerificationError(f'{entry} lets "{site}" decline while its release stands.')
            history.last_uploads[site, upload.series] = upload
            history.uploads.append(upload)
        case "analysis_replaced":
            history.replaced_by = str(details["replaced_by"])
        case "analysis_reopened":
            history.replaced_by = None
        case "fit_requested" | "fit_started":
            history.fit_events[position] = change.subject
        case "fit_finished":
            history.records.add(str(details["digest"]))


def _still_stands(history: History, last: Upload) -> bool:
    is_revoked = any(at > last.position and site == last.site for at, site in history.revocations)
    return last.is_release and not is_revoked
