"""A bundle's totals, worked out again from what the sites and the trustee signed."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any, TypeVar

import numpy as np

from metahunt.errors import InputError, MetaHuntError, VerificationError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitSummary
from metahunt.protocol.documents import bundle
from metahunt.protocol.documents.record import FitRecord
from metahunt.protocol.documents.totals import (
    ByTrustee,
    Contribution,
    Opening,
    Selection,
    trustee_of,
)
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import digest
from metahunt.support.arrays import Array
from metahunt.support.text import counted, quoted
from metahunt.support.validation import validate_json
from metahunt.totals import estimates, masks, model
from metahunt.totals.opened import Totals
from metahunt.totals.storage import load_totals
from metahunt_coordinator.audit.archives import Archive, open_archive
from metahunt_coordinator.audit.verification.history import History, Upload
from metahunt_coordinator.audit.verification.signatures import content, signed_as
from metahunt_coordinator.audit.verification.verdict import Verdict
from metahunt_coordinator.fits.totals import unmasked

Signed = TypeVar("Signed", bound=ByTrustee)
_MOST_SHIFT = 0.05  # of a standard error, between the stored stand-ins and new ones


def check_totals(
    archive: Archive,
    history: History,
    record: FitRecord,
    manifest: Manifest,
    most_gib: float,
    verdict: Verdict,
) -> tuple[list[Upload], set[str]]:
    """Return the uploads that the totals rest on, and their files."""
    steps = [own for own in history.uploads if own.kind in ("selection", "opening")]
    was_open = any(own.kind == "opening" and own.position <= record.log_index for own in steps)
    if was_open != bool(record.totals_digest):
        verdict.failures.append("The fit and the audit log disagree on whether totals were open.")
    if not (was_open and record.totals_digest):
        return [], set()
    files = {own for own in archive.files if own.startswith("contributions/")}
    used: list[Upload] = []
    with verdict.checking("The totals"):
        trustee = trustee_of(manifest)[0].site
        if [(own.kind, own.site) for own in steps] != [
            ("selection", trustee),
            ("opening", trustee),
        ]:
            raise VerificationError("The audit log lacks one selection and opening by the trustee.")
        selection = _by_trustee(Selection, archive, bundle.SELECTION, history, record, steps[0])
        opening = _by_trustee(Opening, archive, bundle.OPENING, history, record, steps[1])
        opening.check_against(manifest)
        if opening.selection_digest != steps[0].digest:
            raise VerificationError("The opening is for another selection.")
        used, left_out = _selected(history, selection, steps[0].position, manifest, verdict)
        files = {bundle.contribution_file(own.site) for own in used}
        terms = _sums(archive, history, record, manifest, used)
        sums = masks.added_up(terms, manifest.layout.n_entries)
        claimed, coordinators = _stored(archive, record, manifest, opening, most_gib)
        fresh, found = unmasked(manifest, opening, sums, coordinators, len(used), left_out)
        if not np.array_equal(claimed.entries, fresh.entries):
            raise VerificationError("They do not follow from the contributions and the masks.")
        if found.fault:
            raise VerificationError(found.fault)
        if validate_json(FitSummary, content(archive, bundle.RESULT), "It").totals != found:
            raise VerificationError("The result gives other counts than the totals have.")
        _check_stand_ins(claimed, fresh)
        verdict.digests["totals"], verdict.recomputed = record.totals_digest, True
        verdict.unproven.append(
            "Nothing shows that the coordinator and the trustee gave their true masks, or the "
            "sites their true sums, beyond that the totals pass their checks."
        )
    return [*used, *steps], files | {bundle.TOTALS, bundle.SELECTION, bundle.OPENING}


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except MetaHuntError as error:
        raise VerificationError(f"{file}: {error}") from None


def _by_trustee(
    kind: type[Signed],
    archive: Archive,
    file: str,
    history: History,
    record: FitRecord,
    step: Upload,
) -> Signed:
    with _naming(file):
        document = kind.verified(envelope := content(archive, file), history.keys[step.key])
    signed = payload_digest(envelope), document.manifest_digest, document.site
    if signed != (step.digest, record.manifest_digest, step.site):
        raise VerificationError(f"{file} is not the one that the audit log records.")
    return document


def _selected(
    history: History, selection: Selection, position: int, manifest: Manifest, verdict: Verdict
) -> tuple[list[Upload], int]:
    """Return the selected contributions, and how many others were current at the lock."""
    standing = history.standing_at(position, "contribution")
    current = {site: own for site, own in standing.items() if isinstance(own, Upload)}
    verdict.contributions = chosen = selection.contributions
    if any(site not in current or current[site].digest != chosen[site] for site in chosen):
        raise VerificationError("They use a contribution that was not current at the lock.")
    if len(chosen) < manifest.minimums.min_sites or not all(map(manifest.admits, chosen)):
        raise VerificationError("The manifest does not allow this set of sites.")
    if others := sorted(current.keys() - chosen.keys()):
        verdict.notes.append(
            f"The trustee left {counted(len(others), 'site')} out of the totals: {quoted(others)}."
        )
    latest = history.standing_at(len(history.heads), "contribution")
    verdict.notes += [
        f'"{site}" {state} after the lock, and stays in the totals.'
        for site in chosen
        if isinstance(state := latest[site], str)
    ]
    return [current[site] for site in chosen], len(others)


def _sums(
    archive: Archive, history: History, record: FitRecord, manifest: Manifest, used: list[Upload]
) -> Iterator[masks.Whole]:
    for upload in used:
        with _naming(file := bundle.contribution_file(upload.site)):
            envelope = content(archive, file)
            contribution = signed_as(Contribution, envelope, history, record, upload)
            assert isinstance(contribution, Contribution)
            contribution.check_against(manifest)
        yield masks.from_bytes(contribution.sums)


def _stored(
    archive: Archive, record: FitRecord, manifest: Manifest, opening: Opening, most_gib: float
) -> tuple[Totals, masks.Whole]:
    with _naming(bundle.TOTALS):
        if digest(stored := content(archive, bundle.TOTALS)) != record.totals_digest:
            raise VerificationError("It is not the file whose digest was signed.")
    with open_archive(BytesIO(stored), bundle.TOTALS, most_gib):  # it is itself a zip file
        try:
            totals, own = load_totals(stored, manifest.layout)
        except InputError:
            raise
        except Exception:
            raise VerificationError(f"{bundle.TOTALS} holds no totals.") from None
    if (totals.choice, own.shape, own.dtype) != (
        opening.choice,
        masks.from_bytes(opening.masks).shape,
        np.dtype(np.uint64),
    ):
        raise VerificationError("The coordinator unmasked other entries than the trustee opened.")
    return totals, own


def _check_stand_ins(claimed: Totals, fresh: Totals) -> None:
    """Answers are compared, since another processor or library may draw other stand-ins."""
    if not fresh.choice.arms:
        return
    ours, errors = _probes(fresh, fresh)
    try:
        is_near = bool(
            (np.abs(_probes(claimed, fresh)[0] - ours) <= _MOST_SHIFT * errors + 1e-9).all()
        )
    except Exception:  # forged stand-ins can fail in any way
        is_near = False
    if not is_near:
        raise VerificationError("Their stand-ins give other answers than new ones do.")


def _probes(totals: Totals, fresh: Totals) -> Array:
    """Return estimates and their errors: of everyone, each open level, and half of each number."""
    layout, choice, fitted = fresh.layout, fresh.choice, model.fit(totals)
    whom: list[dict[str, Any]] = [{}]
    for column in choice.columns:
        trait = int(layout.owners[column])
        if trait in choice.commonest and column != layout.marks[trait][-1]:
            whom.append({"levels": {trait: [column - layout.marks[trait].start]}})
        elif trait in layout.numbers and column == layout.numbers[trait].start:
            middle = np.average(
                fresh.columns[:, choice.columns.index(column)], weights=fresh.weights.sum(axis=0)
            )
            whom.append({"ranges": {trait: (middle, 1)}})
    groups = [
        estimates.Group(arm, max(choice.times, default=None), **own)
        for arm in choice.arms
        for own in whom
        if choice.times or not layout.times
    ]
    sides = (estimates.average(totals, fitted, group) for group in groups)
    return (
        np.array([(own.value, np.sqrt(own.slope @ fitted.covariance @ own.slope)) for own in sides])
        .reshape(-1, 2)
        .T
    )
