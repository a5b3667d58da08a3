"""The whole check of a bundle, from its signatures to its result."""

import math
from functools import partial
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from metahunt.errors import VerificationError
from metahunt.method.evaluation.refitted import Progress
from metahunt.method.fitting import ALGORITHM_VERSION
from metahunt.method.model import Model
from metahunt.method.sites.extrapolation import rests_on_rounding
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FEWEST_TO_SUMMARISE, FitOptions, FitSummary
from metahunt.protocol.documents import bundle
from metahunt.protocol.documents.record import Export, FitRecord
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import decode_public_key, digest, fingerprint
from metahunt.support.validation import check_format, validate, validate_json
from metahunt_coordinator.audit.archives import Archive, open_archive
from metahunt_coordinator.audit.verification import recomputation, signatures, witnesses
from metahunt_coordinator.audit.verification.evidence import Evidence
from metahunt_coordinator.audit.verification.history import History, read_history
from metahunt_coordinator.audit.verification.signatures import content
from metahunt_coordinator.audit.verification.totals import check_totals
from metahunt_coordinator.audit.verification.verdict import Verdict
from metahunt_coordinator.fits import computing

_FIXED_FILES = {
    *(bundle.HEADER, bundle.EXPORT, bundle.MANIFEST, bundle.RECORD),
    *(bundle.RESULT, bundle.MODEL, bundle.LOG),
}

_BY_PROCESSOR = 0.05  # of the range; a fit that rests on rounding and lies further off has failed


def verify(
    path: Path,
    evidence: Evidence | None = None,
    *,
    tolerance: float = bundle.TOLERANCE,
    most_gib: float = bundle.MOST_GIB,
    progress: Progress = iter,
) -> Verdict:
    """Raise only if the file cannot be judged. What is wrong within it goes into the verdict."""
    evidence = evidence or Evidence()
    is_witnessed = evidence.coordinator and evidence.roster and evidence.receipts
    verdict = Verdict(tolerance=tolerance, consistency_only=not is_witnessed)
    with open_archive(path, str(path), most_gib) as archive:
        header = validate_json(bundle.Header, archive.read(bundle.HEADER), bundle.HEADER)
        check_format(path, header.format, bundle.FORMAT)
        key = decode_public_key(header.coordinator_key)
        _check(archive, key, evidence, most_gib, progress, verdict)
    return verdict


def _check(
    archive: Archive,
    key: Ed25519PublicKey,
    evidence: Evidence,
    most_gib: float,
    progress: Progress,
    verdict: Verdict,
) -> None:
    with verdict.checking(bundle.RECORD):
        record = FitRecord.verified(content(archive, bundle.RECORD), key)
        options = validate(FitOptions, record.options, "An option")
        has_model = len(record.submissions) >= FEWEST_TO_SUMMARISE
        if record.seed != options.random_state or not (has_model or record.totals_digest):
            raise VerificationError("It names two seeds, or too few sites for a fit.")
    with verdict.checking(bundle.EXPORT):
        export = Export.verified(content(archive, bundle.EXPORT), key)
    with verdict.checking(bundle.MANIFEST):
        manifest = Manifest.verified(content(archive, bundle.MANIFEST), key)
    if verdict.failures:
        return
    _check_digests(archive, record, export, verdict)
    verdict.digests["log_head"] = record.log_head
    verdict.digests["coordinator"] = fingerprint(key)
    witnesses.check_coordinator(evidence, key, verdict)
    history = None
    with verdict.checking(bundle.LOG):
        history = _history(archive, record, export)
    if history is None:
        return

    used = signatures.check_selection(history, record, verdict)
    expected = signatures.check_requests(archive, history, record, fingerprint(key), verdict)
    summed, files = check_totals(archive, history, record, manifest, most_gib, verdict)
    expected |= _FIXED_FILES | files | set(map(bundle.submission_file, verdict.sites))
    verdict.failures += [
        f"{file}: It was added, for the fit's record does not name it."
        for file in sorted(archive.files.keys() - expected)
    ]
    witnesses.check_roster(evidence, history, used + summed, verdict)
    witnesses.check_receipts(evidence, history, record, export, key, verdict)
    releases = signatures.releases(archive, history, record, manifest, used, verdict)
    collected = computing.collect(manifest, releases)
    if not has_model:
        if record.model_digest != digest(b""):
            verdict.failures.append(f"{bundle.MODEL}: There are too few releases for a model.")
        return
    verdict.recomputed = False
    if verdict.passed:
        with verdict.checking(bundle.RECORD):
            inputs = computing.arrange(manifest, collected, options, record.algorithm_version)
    if verdict.passed:
        _check_result(archive, record, manifest, inputs, options, most_gib, progress, verdict)


def _check_digests(archive: Archive, record: FitRecord, export: Export, verdict: Verdict) -> None:
    verdict.analysis, verdict.fit = record.analysis, record.fit
    verdict.sites = [submission.site for submission in record.submissions]
    verdict.releases = {own.site: own.release_digest for own in record.submissions}
    links = [
        ("record", bundle.RECORD, payload_digest, export.record_digest),
        ("manifest", bundle.MANIFEST, payload_digest, record.manifest_digest),
        ("model", bundle.MODEL, digest, record.model_digest),
        ("result", bundle.RESULT, digest, record.result_digest),
    ]
    for name, file, digest_of, signed in links:
        verdict.digests[name] = signed
        with verdict.checking(file):
            if digest_of(content(archive, file)) != signed:
                raise VerificationError(f"It is not the {name} whose digest was signed.")


def _history(archive: Archive, record: FitRecord, export: Export) -> History:
    history = read_history(content(archive, bundle.LOG), record.manifest_digest)
    if history.heads[export.log_index :] != [export.log_head]:
        raise VerificationError("It does not end in the head that the coordinator signed.")
    chosen = history.heads[record.log_index : record.log_index + 1]
    if chosen != [record.log_head] or history.fit_events.get(record.log_index) != record.fit:
        raise VerificationError("It does not have this fit where the fit's record says.")
    if export.record_digest not in history.records:
        raise VerificationError("It does not record that this fit finished.")
    return history


def _check_result(
    archive: Archive,
    record: FitRecord,
    manifest: Manifest,
    inputs: computing.Inputs,
    options: FitOptions,
    most_gib: float,
    progress: Progress,
    verdict: Verdict,
) -> None:
    with verdict.checking(bundle.MODEL):
        claimed = recomputation.read_model(archive.read(bundle.MODEL), most_gib)
        recomputation.check_inputs(claimed, inputs)
    with verdict.checking(bundle.RESULT):
        reported = validate_json(FitSummary, archive.read(bundle.RESULT), "It")
    if verdict.passed and not 1 <= record.algorithm_version <= ALGORITHM_VERSION:
        verdict.unproven.append(
            f"The result was not recomputed: the fit used version {record.algorithm_version} of "
            f"the algorithm, and this MetaHunt has version {ALGORITHM_VERSION}. To recompute it, "
            f"use MetaHunt {record.software.get('metahunt')}."
        )
    elif verdict.passed:
        with verdict.checking("Running the fit again"):
            model, summary = computing.compute(manifest, inputs, options, progress)
            difference = recomputation.model_difference(claimed, model)
            verdict.difference = difference if math.isfinite(difference) else None
            faults = partial(_faults, record, (claimed, reported), (model, summary), difference)
            failures, verdict.recomputed = faults(verdict.tolerance), True
            if failures and rests_on_rounding(inputs.sites) and not faults(_BY_PROCESSOR):
                failures, verdict.recomputed = [], False
                verdict.unproven.append(
                    f"The result was not confirmed: a new fit differs by {difference:.2g} of the "
                    "values' range. On so small a grid, fits of MetaHunt 0.2.0 depend that much on "
                    "the processor. Verify on one like the coordinator's, or ask for a new fit."
                )
            verdict.failures += failures
            verdict.notes += [
                f"Running the fit again gave a warning that the bundle lacks: {warning}"
                for warning in summary.warnings
                if warning not in reported.warnings
            ]


def _faults(
    record: FitRecord,
    claimed: tuple[Model, FitSummary],
    fresh: tuple[Model, FitSummary],
    difference: float,
    tolerance: float,
) -> list[str]:
    differing = {
        bundle.MODEL: recomputation.description_differences(claimed[0], fresh[0], tolerance),
        bundle.RESULT: recomputation.result_differences(claimed[1], fresh[1], fresh[0], tolerance),
    }
    return [
        f"{bundle.MODEL}: It does not follow from the releases. Its functions differ from a new "
        f"fit's by {difference:.2g} of the values' range. It was made with "
        f"{', '.join(map(' '.join, record.software.items()))}."
    ] * (not difference <= tolerance) + [
        f"{file}: Its {name} does not follow from the releases."
        for file, fields in differing.items()
        for name in fields
    ]
