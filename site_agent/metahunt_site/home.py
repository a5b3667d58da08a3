"""A site's home: its key, its enrolment, its ledger, and its manifests, releases and receipts."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import index
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from filelock import FileLock
from pydantic import BaseModel, Field

from metahunt.errors import InputError
from metahunt.protocol.documents.release import OF_TOTALS
from metahunt.protocol.keys import create_key, decode_public_key, fingerprint, load_key
from metahunt.protocol.names import check_name
from metahunt.support.files import (
    is_there,
    make_private_folder,
    read_bytes,
    unwritable,
    write_atomically,
)
from metahunt.support.validation import check_format, validate

FORMAT = 3  # the newest. A home has the lowest that holds it, and a new one starts at 2.


class Membership(BaseModel):
    """An air-gapped site has no `url`. `retired_keys` are the public keys from before rotations.

    `taken` holds, by analysis, a sequence number used elsewhere, as before a lost home.
    `config` is the file that `site run` last read, and `former_urls` were left by `site move`.
    """

    format: int = 2
    site: str
    url: str | None
    allow_http: bool
    ca_pem: str | None = Field(None, repr=False)
    coordinator_key: str
    invite_digest: str
    token: str | None = Field(repr=False)
    retired_keys: list[str] = []
    taken: dict[str, int] = {}
    config: Path | None = None
    former_urls: list[str] = []

    @property
    def coordinator(self) -> str:
        """The fingerprint of the pinned key."""
        return fingerprint(decode_public_key(self.coordinator_key))


@dataclass(frozen=True)
class Home:
    """Contributions are numbered apart from releases, in a folder of their own.

    With `of_totals`, all that is said here of releases and withdrawals is said of those.
    """

    path: Path
    of_totals: bool = False

    def for_kind(self, kind: str) -> "Home":
        return Home(self.path, kind in OF_TOTALS)

    @property
    def kinds(self) -> tuple[str, str]:
        return OF_TOTALS if self.of_totals else ("release", "withdrawal")

    def series(self, analysis: str) -> str:
        """Its name in `taken`."""
        return analysis + "/totals" * self.of_totals

    def taken(self, analysis: str) -> int:
        return self.membership().taken.get(self.series(analysis), 0)

    def void_file(self, analysis: str) -> Path:
        """It says that the number which is `taken` belongs to an upload that a revocation ended."""
        return self.unconfirmed_file(analysis).with_name(
            f"void-{self.kinds[0]}-{self.taken(analysis)}"
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other agents out, so that two releases never get one sequence number."""
        if self.is_enrolled:
            self.membership()  # a newer format is refused before even the lock's file is made
        make_private_folder(self.path)
        try:
            # As a singleton, it can be taken again by the thread that holds it.
            held = FileLock(self.path.resolve() / "home.lock", is_singleton=True).acquire()
        except OSError as error:
            raise unwritable(self.path, error) from None
        with held:
            yield

    @property
    def is_enrolled(self) -> bool:
        return is_there(self.path / "home.json")

    def key(self) -> Ed25519PrivateKey:
        """Return the site's key, making one only for a home that has not enrolled."""
        exists = is_there(self.key_file) or self.is_enrolled
        return load_key(self.key_file) if exists else create_key(self.key_file)

    @property
    def key_file(self) -> Path:
        return self.path / "site.key"

    @property
    def next_key_file(self) -> Path:
        """Exists from the start of a rotation until the coordinator has confirmed it."""
        return self.path / "next.key"

    @property
    def joining_file(self) -> Path:
        """Exists while an air-gapped site waits for the answer to its enrolment."""
        return self.path / "joining.json"

    def analyses(self) -> list[str]:
        return sorted(folder.name for folder in self.path.glob("analyses/[!.]*/"))

    def membership(self) -> Membership:
        path = self.path / "home.json"
        if not self.is_enrolled:
            raise InputError(
                f"{self.path} is not an enrolled site's home. Check the folder, or first run "
                "`metahunt site enrol`.",
                code="not_enrolled",
                mended_by_home=1,
            )
        content = read_bytes(path)
        try:
            document = json.loads(content)
            version = index(document["format"])
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{path} is damaged. Restore it from a backup.", code="unreadable_file"
            ) from None
        check_format(self.path, version, FORMAT)
        return validate(Membership, document, str(path), code="unreadable_file")

    def update(self, **changes: object) -> Membership:
        with self.locked():
            self.save(membership := self.membership().model_copy(update=changes))
        return membership

    def migrate(self) -> None:
        """An older agent would overlook what a format adds: 2 has declines, and 3 contributions."""
        if self.membership().format < (needed := 3 if self.of_totals else 2):
            self.update(format=needed)

    def save(self, membership: Membership) -> None:
        write_atomically(self.path / "home.json", membership.model_dump_json(indent=2).encode())

    def manifest_file(self, analysis: str) -> Path:
        return Home(self.path)._folder(analysis) / "manifest.json"

    def release_file(self, analysis: str, sequence: int) -> Path:
        return self.upload_file(analysis, self.kinds[0], sequence)

    def upload_file(self, analysis: str, kind: str, sequence: int) -> Path:
        return self._folder(analysis) / f"{kind}-{sequence}.json"

    def replaced_file(self, analysis: str) -> Path:
        """Holds the coordinator's words on where to go, once it has replaced the analysis."""
        return self.manifest_file(analysis).with_name("replaced.txt")

    def receipt_file(self, analysis: str, sequence: int) -> Path:
        return self._folder(analysis) / f"receipt-{sequence}.json"

    def receipt_files(self, analysis: str) -> list[Path]:
        return sorted(self._folder(analysis).rglob("receipt-*.json"))

    def unconfirmed_file(self, analysis: str) -> Path:
        """Holds what was posted without an answer, so may or may not have arrived."""
        return self._folder(analysis) / "unconfirmed.json"

    def unasked_file(self, analysis: str) -> Path:
        """Exists while the unconfirmed upload is one that no person has approved."""
        return self._folder(analysis) / "unasked"

    def mark_sent(self, analysis: str, sequence: int) -> None:
        """From now on others may hold it, whether or not a receipt comes."""
        write_atomically(self.upload_file(analysis, "sent", sequence), b"")

    def last_sent(self, analysis: str) -> int:
        return self._highest(analysis, "sent")

    def last_prepared(self, analysis: str) -> int:
        """Return the highest sequence number among the releases, or 0."""
        return self._highest(analysis, self.kinds[0])

    def last_withdrawal(self, analysis: str) -> int:
        return self._highest(analysis, self.kinds[1])

    def last_opt_out(self, analysis: str) -> int:
        """Return the highest sequence number among the withdrawals and declines, or 0."""
        return max(self.last_withdrawal(analysis), self._highest(analysis, "decline"))

    def last_number(self, analysis: str) -> int:
        """Return the highest sequence number that is used up, here or elsewhere."""
        return max(self.last_prepared(analysis), self.last_opt_out(analysis), self.taken(analysis))

    def last_received(self, analysis: str) -> int:
        """Return the highest sequence number among the receipts, or 0."""
        return self._highest(analysis, "receipt")

    def _highest(self, analysis: str, kind: str) -> int:
        files = self._folder(analysis).glob(f"{kind}-*.json")
        numbers = (path.stem.removeprefix(f"{kind}-") for path in files)
        return max((int(number) for number in numbers if number.isdecimal()), default=0)

    def _folder(self, analysis: str) -> Path:
        return self.path / "analyses" / self.series(check_name(analysis))
