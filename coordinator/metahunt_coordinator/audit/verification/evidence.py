"""What an auditor knows from others than the coordinator: its key, the sites' keys, receipts."""

from dataclasses import dataclass, field
from pathlib import Path

from metahunt.support.files import read_bytes
from metahunt.tables.inputs.roster import as_fingerprint, files_among, read_roster

_MOST_RECEIPT_BYTES = 2**16


@dataclass(frozen=True)
class Evidence:
    """Keys are fingerprints. `roster` gives each site's keys, and `receipts` are by file name."""

    coordinator: str | None = None
    roster: dict[str, set[str]] | None = None
    receipts: dict[str, bytes] = field(default_factory=dict)


def read_evidence(key: str | None, rosters: list[Path], receipts: list[Path]) -> Evidence:
    """Each path is a file, or a folder to search."""
    return Evidence(
        None if key is None else as_fingerprint(key, "--coordinator-key"),
        read_roster(rosters) if rosters else None,
        {
            str(f): read_bytes(f, _MOST_RECEIPT_BYTES)
            for f in files_among(receipts, "receipt*.json")
        },
    )
