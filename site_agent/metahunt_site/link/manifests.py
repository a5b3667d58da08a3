"""The manifests that a site answers: fetched once, and verified whenever they are read."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from metahunt.errors import (
    ConflictError,
    InputError,
    MetaHuntError,
)
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.release import asks_about_overlap
from metahunt.protocol.envelope import payload_digest
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt_site.home import Home
from metahunt_site.link.membership import connect, from_coordinator, with_token

REPLACED = "analysis_replaced"


def get_manifest(
    store: Home, analysis: str, *, keep: bool = True, even_if_replaced: bool = False
) -> tuple[Manifest, str]:
    """Return the verified manifest and its digest, fetching it if the home has none."""
    path = store.manifest_file(analysis)
    if not (is_kept := is_there(path)):
        with _noting_replacement(store, analysis) if keep else nullcontext():
            envelope = _fetch(store, analysis, even_if_replaced)
    else:
        if not even_if_replaced and (words := replacement(store, analysis)):
            raise ConflictError(words, code=REPLACED)
        envelope = read_bytes(path)
    manifest = from_coordinator(store.membership(), envelope, Manifest)
    if manifest.name != analysis:
        raise InputError(
            f'The manifest is for "{manifest.name}", not "{analysis}". Check the name\'s letter '
            "case, and otherwise tell the coordinator's admin.",
            code="wrong_analysis",
        )
    if keep and not is_kept:
        write_atomically(path, envelope)
        if not even_if_replaced:
            store.replaced_file(analysis).unlink(missing_ok=True)
    return manifest, payload_digest(envelope)


def fetch_before_answering(home: Path, analysis: str) -> Manifest:
    """A replaced analysis should cost no release.

    But asking at every try would let the coordinator count the tries, so ask once an hour.
    """
    return fetch(home, analysis, fresh_for=3600)


def fetch(home: Path, analysis: str, *, fresh_for: float = 0) -> Manifest:
    """Return the manifest. If the home has it already, ask whether it has been replaced since.

    The home's copy serves where the coordinator cannot be asked, and for `fresh_for` seconds
    after it last was.
    """
    path = (store := Home(home)).manifest_file(analysis)
    is_stale = is_there(path) and abs(time.time() - path.stat().st_mtime) >= fresh_for
    if is_stale and store.membership().url:
        with suppress(MetaHuntError), _noting_replacement(store, analysis):
            _fetch(store, analysis)
            write_atomically(path, read_bytes(path))  # which renews its time
            store.replaced_file(analysis).unlink(missing_ok=True)  # it has been reopened
    manifest = get_manifest(store, analysis)[0]
    may_tell_of_overlap(store, manifest)  # so that preparing needs no network
    return manifest


def may_tell_of_overlap(store: Home, manifest: Manifest, *, keep: bool = True) -> bool:
    """Say if the coordinator reads format 3. It is asked before any row is, so that tells nothing.

    Its answer is kept, so that the same rows give the same release whenever they are prepared.
    """
    if not asks_about_overlap(manifest):
        return False
    file = store.manifest_file(manifest.name).with_name("release-format.txt")
    if is_there(file):
        return read_bytes(file) == b"3"
    with suppress(MetaHuntError):  # out of reach, or beyond an air gap
        newest = min(connect(store).coordinator().newest_format, 3)
        if keep:
            write_atomically(file, b"%d" % newest)
        return newest == 3
    return False


def replacement(store: Home, analysis: str) -> str | None:
    """Return the coordinator's words on where to go, if it has said that."""
    file = store.replaced_file(analysis)
    return read_bytes(file).decode(errors="replace") if is_there(file) else None


def note_replacement(store: Home, analysis: str, refusal: MetaHuntError) -> None:
    """Remember it, so that no release is spent on an analysis that takes none."""
    if refusal.code == REPLACED:
        words = str(refusal).partition("\n")[0]  # a courier adds a line for each other refusal
        write_atomically(store.replaced_file(analysis), words.encode(errors="replace"))


@contextmanager
def _noting_replacement(store: Home, analysis: str) -> Iterator[None]:
    try:
        yield
    except ConflictError as refusal:
        note_replacement(store, analysis, refusal)
        raise


def keep_manifest(store: Home, envelope: bytes) -> Manifest:
    """Take in a manifest that came as a file."""
    manifest = from_coordinator(store.membership(), envelope, Manifest)
    path = store.manifest_file(manifest.name)
    # An older coordinator may have published two names that are one folder on this machine.
    if (held := _name_in(store, path)) not in (None, manifest.name):
        raise ConflictError(
            f'On this machine "{manifest.name}" would share a folder with "{held}". Ask its '
            "analyst to publish it under another name.",
            code="name_taken",
            mended_by_analyst=1,
        )
    write_atomically(path, envelope)
    store.replaced_file(manifest.name).unlink(missing_ok=True)
    return manifest


def _name_in(store: Home, path: Path) -> str | None:
    try:
        return from_coordinator(store.membership(), read_bytes(path), Manifest).name
    except MetaHuntError:  # absent, or damaged and about to be replaced
        return None


def _fetch(store: Home, analysis: str, even_if_replaced: bool = False) -> bytes:
    return with_token(store, lambda to, token: to.fetch_manifest(analysis, token, even_if_replaced))
