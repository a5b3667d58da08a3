"""A roster: the sites' keys, as the consortium knows them without the coordinator."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from metahunt.errors import InputError
from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.protocol.names import check_name
from metahunt.tables.reader import open_table

_FINGERPRINT = re.compile(r"[0-9a-fA-F]{64}")


def read_roster(paths: list[Path]) -> dict[str, set[str]]:
    """Return each site's fingerprints. Each path is a file, or a folder to search."""
    roster: dict[str, set[str]] = {}
    for site, own in chain.from_iterable(map(_read_one, files_among(paths, "roster*.csv"))):
        roster.setdefault(site, set()).add(own)
    return roster


def as_fingerprint(key: str, place: str) -> str:
    """Take a fingerprint, a public key, or an invite, which ends in the coordinator's."""
    key = "".join(key.split())
    if _FINGERPRINT.fullmatch(key):
        return key.lower()
    try:
        if key.startswith("mh1_"):
            return Invite.parse(key).coordinator
        return fingerprint(decode_public_key(key))
    except InputError:
        raise InputError(
            f"{place} is not a key. Give its fingerprint, of 64 hexadecimal digits, or the public "
            "key in base64.",
            code="invalid_key",
        ) from None


def _read_one(path: Path) -> Iterator[tuple[str, str]]:
    """Read a table with the columns `site` and `key`. A site may have several rows."""
    table = open_table(path, {"site": None, "key": None})
    for line, site, key in zip(table.lines, table.cells["site"], table.cells["key"], strict=True):
        place = f"{path}, {table.unit} {line}:"
        try:
            check_name(site.strip())
        except InputError:
            raise InputError(
                f"{place} no site can have this name. Give the one that it enrolled under."
            ) from None
        yield site.strip(), as_fingerprint(key, f"{place} this")


def files_among(paths: list[Path], pattern: str) -> Iterator[Path]:
    for path in paths:
        try:
            found = sorted(path.rglob(pattern)) if path.is_dir() else [path]
        except OSError:  # reading it will say why
            found = [path]
        if not found:
            raise InputError(
                f"{path} holds no {pattern}. Name the file itself, or a folder that sites wrote "
                "with `metahunt site receipts`."
            )
        yield from found
