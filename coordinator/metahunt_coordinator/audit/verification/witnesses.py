"""A bundle against what the auditor knows from elsewhere. This is what catches a coordinator."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from metahunt.errors import VerificationError
from metahunt.protocol.documents.record import Export, FitRecord
from metahunt.protocol.documents.release import Receipt
from metahunt.protocol.keys import fingerprint
from metahunt.support.text import quoted
from metahunt_coordinator.audit.verification.evidence import Evidence
from metahunt_coordinator.audit.verification.history import History, Upload
from metahunt_coordinator.audit.verification.verdict import Verdict

_OPTING_OUT = ("withdrawal", "retraction", "decline")


def check_coordinator(evidence: Evidence, key: Ed25519PublicKey, verdict: Verdict) -> None:
    if evidence.coordinator is None:
        verdict.unproven.append("Without --coordinator-key, anyone could have made this bundle.")
    elif evidence.coordinator != fingerprint(key):
        verdict.failures.append(
            f"The bundle is signed with the key {fingerprint(key)}, not with the coordinator's."
        )


def check_roster(
    evidence: Evidence, history: History, used: list[Upload], verdict: Verdict
) -> None:
    """Withdrawals and declines count too: under an invented key, they would drop a real site."""
    if evidence.roster is None:
        verdict.unproven.append("Without --roster, the coordinator could have invented a site.")
        return
    decliners: dict[str, None] = {}
    others = [upload for upload in history.uploads if upload.kind in _OPTING_OUT]
    for upload in [*used, *others]:
        if upload.site not in evidence.roster:
            if upload.kind not in _OPTING_OUT:
                verdict.failures.append(
                    f'The fit uses "{upload.site}", which is not on the roster.'
                )
            elif upload.kind == "decline":
                decliners[upload.site] = None
            elif (gap := _stranger_withdrew(upload.site)) not in verdict.unproven:
                verdict.unproven.append(gap)
        elif not _linked_keys(history, upload) & evidence.roster[upload.site]:
            verdict.failures.append(
                f'The {upload.kind} of "{upload.site}" is signed with the key {upload.key}, which '
                "is not the roster's, nor linked to it by a signed rotation."
            )
    if decliners:
        verdict.unproven.append(
            f"The roster lacks {quoted(decliners)}, so nothing shows that a real site declined "
            "under such a name. Ask the consortium for the keys."
        )


def check_receipts(
    evidence: Evidence,
    history: History,
    record: FitRecord,
    export: Export,
    key: Ed25519PublicKey,
    verdict: Verdict,
) -> None:
    uploads, witnessed = {upload.position: upload for upload in history.uploads}, set()
    for file, envelope in evidence.receipts.items():
        with verdict.checking(file):
            receipt = Receipt.verified(envelope, key)
            is_ours = receipt.analysis == record.analysis
            said = f'The coordinator gave "{receipt.site}" this receipt for its {receipt.kind}'
            if is_ours and receipt.manifest_digest != record.manifest_digest:
                raise VerificationError(f"{said}, under another manifest than the bundle's.")
            if receipt.log_index > export.log_index:
                if is_ours and receipt.received_at < export.exported_at:
                    raise VerificationError(f"{said}, and the later audit log omits it.")
                if is_ours:
                    verdict.unproven.append(
                        f'A receipt of "{receipt.site}" is newer than the bundle, so it cannot be '
                        "checked. Export the fit again."
                    )
            elif history.heads[receipt.log_index] != receipt.log_head:
                raise VerificationError(f"{said}, and the audit log has been rewritten since.")
            elif is_ours:
                if not _is_entry_of(receipt, uploads.get(receipt.log_index)):
                    raise VerificationError(f"{said}, and the audit log omits it.")
                witnessed.add(receipt.site)
    if not evidence.receipts:
        verdict.unproven.append("Without --receipts, the coordinator could have omitted a site.")
    elif silent := sorted(
        {*(evidence.roster or ()), *verdict.sites, *verdict.contributions}
        - witnessed
        - _trustees(history)
    ):
        verdict.unproven.append(
            f"No receipt of {quoted(silent)} was checked, so the coordinator could have omitted a "
            "release of theirs. Ask them for their receipts, or whether they sent nothing."
        )


def _trustees(history: History) -> set[str]:
    """One that has no data has no receipt."""
    return {upload.site for upload in history.uploads if upload.kind == "opening"}


def _stranger_withdrew(site: str) -> str:
    return (
        f'"{site}" withdrew and is not on the roster, so nothing shows that the withdrawal is a '
        "real site's own. Ask the consortium who it is, and add its key."
    )


def _is_entry_of(receipt: Receipt, upload: Upload | None) -> bool:
    """The digest is not enough: a release logged under another name could be withdrawn by it."""
    signed = (receipt.site, receipt.sequence, receipt.release_digest, receipt.kind)
    return upload is not None and signed == (
        upload.site,
        upload.sequence,
        upload.digest,
        upload.kind,
    )


def _linked_keys(history: History, upload: Upload) -> set[str]:
    """Both keys sign a rotation, so each vouches for the other."""
    pairs = [{change.old, change.new} for change in history.rotations if change.site == upload.site]
    keys = {upload.key}
    for pair in [*pairs, *reversed(pairs)]:
        if pair & keys:
            keys |= pair
    return keys
