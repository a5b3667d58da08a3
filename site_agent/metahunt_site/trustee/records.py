"""The trustee's folder in its home: its key, its offer, and a record of each set that it chose.

Key and records lie together, so that the key never outlives the memory of what it has opened.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pydantic import BaseModel

from metahunt.protocol.documents.totals import Opening, Selection
from metahunt.protocol.names import check_name
from metahunt.protocol.scalars import Blob
from metahunt.support.files import is_there, make_private_folder, read_bytes, write_atomically
from metahunt.totals.sites import Note
from metahunt_site.disclosure.ledger import damaged
from metahunt_site.home import Home

Kept = TypeVar("Kept", bound=BaseModel)


class Identity(BaseModel):
    key: Blob
    offer: str

    @property
    def sealing_key(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self.key)


class Record(BaseModel):
    """`masks` is the sum of the trustee's masks for the selected sites. No one site's is kept.

    `left_out` gives the reason for each other site.
    """

    selection: Selection
    outcome: str
    notes: dict[str, Note]
    left_out: dict[str, str]
    masks: Blob
    set_aside: list[str] = []
    override: str | None = None
    opening: Opening | None = None


@dataclass(frozen=True)
class Records:
    home: Home

    @property
    def folder(self) -> Path:
        return self.home.path / "trustee"

    def identity(self) -> Identity | None:
        return _read(Identity, self._key_file)

    def of(self, analysis: str) -> Record | None:
        return _read(Record, self._file(analysis))

    def opened(self) -> list[Record]:
        every = (_read(Record, path) for path in sorted(self.folder.glob("totals-*.json")))
        return [own for own in every if own and own.opening]

    def save(self, kept: Identity | Record) -> None:
        make_private_folder(self.folder)
        path = self._file(kept.selection.analysis) if isinstance(kept, Record) else self._key_file
        write_atomically(path, kept.model_dump_json().encode())

    def forget(self, analysis: str) -> None:
        self._file(analysis).unlink()

    @property
    def _key_file(self) -> Path:
        return self.folder / "key.json"

    def _file(self, analysis: str) -> Path:
        return self.folder / f"totals-{check_name(analysis)}.json"


def _read(kind: type[Kept], path: Path) -> Kept | None:
    if not is_there(path):
        return None
    try:
        return kind.model_validate_json(read_bytes(path))
    except ValueError:
        raise damaged(path) from None
