"""A site's home: its key, its enrolment, and the manifests, releases and receipts it has seen."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from filelock import FileLock
from pydantic import BaseModel, Field

from metahunt.errors import InputError
from metahunt.files import make_private_folder, read_bytes, unwritable, write_atomically
from metahunt.protocol.keys import create_key, load_key
from metahunt.protocol.names import check_name
from metahunt.validation import validate

FORMAT = 1


class Membership(BaseModel):
    """`taken` holds, by analysis, a sequence number used elsewhere, as before a lost home."""

    format: int = FORMAT
    site: str
    url: str
    allow_http: bool
    coordinator_key: str
    invite_digest: str
    token: str = Field(repr=False)
    taken: dict[str, int] = {}


@dataclass(frozen=True)
class Home:
    path: Path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other agents out, so that two releases never get one sequence number."""
        make_private_folder(self.path)
        try:
            held = FileLock(self.path / "home.lock").acquire()
        except OSError as error:
            raise unwritable(self.path, error) from None
        with held:
            yield

    @property
    def is_enrolled(self) -> bool:
        return (self.path / "home.json").exists()

    def key(self) -> Ed25519PrivateKey:
        """Return the site's key, making one only for a home that has not enrolled."""
        path = self.path / "site.key"
        return load_key(path) if path.exists() or self.is_enrolled else create_key(path)

    def membership(self) -> Membership:
        path = self.path / "home.json"
        if not self.is_enrolled:
            raise InputError(
                f"{self.path} is not an enrolled site's home. Check --home, or run "
                "`metahunt site enrol` first.",
                code="not_enrolled",
            )
        content = read_bytes(path)
        try:
            document = json.loads(content)
            is_newer = document["format"] > FORMAT
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{path} is damaged. Restore it from a backup.", code="unreadable_file"
            ) from None
        if is_newer:
            raise InputError(
                f"{self.path} has format {document['format']}, which is newer than this MetaHunt. "
                "Upgrade MetaHunt; the home was left as it is.",
                code="newer_format",
            )
        return validate(Membership, document, str(path), code="unreadable_file")

    def save(self, membership: Membership) -> None:
        write_atomically(self.path / "home.json", membership.model_dump_json(indent=2).encode())

    def manifest_file(self, analysis: str) -> Path:
        return self._folder(analysis) / "manifest.json"

    def release_file(self, analysis: str, sequence: int) -> Path:
        return self._folder(analysis) / f"release-{sequence}.json"

    def receipt_file(self, analysis: str, sequence: int) -> Path:
        return self._folder(analysis) / f"receipt-{sequence}.json"

    def unconfirmed_file(self, analysis: str) -> Path:
        """Holds a release that was posted without an answer, so may or may not have arrived."""
        return self._folder(analysis) / "unconfirmed.json"

    def last_prepared(self, analysis: str) -> int:
        """Return the highest sequence number among the releases, or 0."""
        return self._highest(analysis, "release")

    def last_received(self, analysis: str) -> int:
        """Return the highest sequence number among the receipts, or 0."""
        return self._highest(analysis, "receipt")

    def _highest(self, analysis: str, kind: str) -> int:
        files = self._folder(analysis).glob(f"{kind}-*.json")
        numbers = (path.stem.removeprefix(f"{kind}-") for path in files)
        return max((int(number) for number in numbers if number.isdecimal()), default=0)

    def _folder(self, analysis: str) -> Path:
        return self.path / "analyses" / check_name(analysis)
