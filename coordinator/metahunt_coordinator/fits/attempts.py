"""Taking one fit from queued to finished or failed, however often it is interrupted."""

import logging
from collections.abc import Iterator
from importlib.metadata import version
from threading import Event

from sqlalchemy.orm import Session

from metahunt import __version__
from metahunt.errors import FitError, MetaHuntError
from metahunt.method.fitting import ALGORITHM_VERSION
from metahunt.method.storage import dump_model
from metahunt.protocol.api import FEWEST_TO_SUMMARISE, FitOptions, FitStatus, FitSummary
from metahunt.protocol.documents.record import FitRecord, RecordedSubmission
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import decode_public_key, digest
from metahunt.support.checking_in import checking_in
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.analyses.progress import is_open
from metahunt_coordinator.fits import computing, progress, requesting, totals
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log as audit_log
from metahunt_coordinator.store.database import STORAGE_FAILURES, cause_of
from metahunt_coordinator.store.tables import Fit, LogEntry, SiteKey, Submission, now

# A fit that takes its process down, by using up the memory say, must not do so for ever.
MOST_ATTEMPTS = 3
RETRY_SECONDS = 2
log = logging.getLogger(__name__)


def run(coordinator: Coordinator, fit_id: str, stop: Event) -> None:
    """Outlast any failure of the database. Running a fit twice, even at once, does no harm."""
    trouble = "its process ended"
    while not stop.is_set():
        try:
            if _start(coordinator, fit_id, trouble):
                _complete(coordinator, fit_id, stop)
            return
        except STORAGE_FAILURES as failure:
            trouble = f"the database failed ({cause_of(failure)})"
            log.warning("Fit %s will be tried again: %s.", fit_id, trouble)
            stop.wait(RETRY_SECONDS)


def hand_back(coordinator: Coordinator, fit_id: str) -> None:
    """Queue a running fit again. An orderly stop is not held against it."""
    try:
        with coordinator.db.writing() as session:
            fit = requesting.find(session, fit_id)
            if fit.state == "running":
                fit.state, fit.attempts = "queued", fit.attempts - 1
                _record(session, fit, "fit_postponed")
    except STORAGE_FAILURES as failure:
        log.warning("Fit %s stays marked as running: %s.", fit_id, cause_of(failure))


def cancel(coordinator: Coordinator, fit_id: str, by: Caller) -> FitStatus:
    """It counts as failed, a state that every client knows. A fit that has ended stays as it is."""
    with coordinator.db.writing() as session:
        fit = requesting.find(session, fit_id)
        access.opened(session, fit.analysis, by)
        if fit.state in requesting.UNFINISHED:
            _fail(session, fit, f'It was cancelled by "{by.name}".')
        return requesting.describe(session, fit)


def _start(coordinator: Coordinator, fit_id: str, trouble: str) -> bool:
    with coordinator.db.writing() as session:
        fit = requesting.find(session, fit_id)
        if fit.state not in requesting.UNFINISHED:
            return False
        if fit.attempts >= MOST_ATTEMPTS:
            cause = (
                f"It was interrupted {MOST_ATTEMPTS} times, last because {trouble}. Check the "
                "coordinator's memory, disk and database, then request a new fit."
            )
            _fail(session, fit, cause)
            return False
        fit.state, fit.attempts = "running", fit.attempts + 1
        fit.sites_evaluated = fit.sites_to_evaluate = None
        entry = _record(session, fit, "fit_started", attempt=fit.attempts)
        if fit.chosen_at is None:
            requesting.start_refit(session, fit, entry.position)
    log.info("Fit %s of %s has started.", fit.id, fit.analysis)
    return True


def _complete(coordinator: Coordinator, fit_id: str, stop: Event) -> None:
    try:
        record, stored = _compute(coordinator, fit_id, stop)
        cause = None
    except progress.UnwantedError:
        return
    except STORAGE_FAILURES:
        raise
    except MetaHuntError as error:
        cause = str(error)
    except Exception as error:
        log.exception("Fit %s failed.", fit_id)
        cause = f"It met an unexpected {type(error).__name__}. The coordinator's log has more."
    with coordinator.db.writing() as session:
        fit = requesting.find(session, fit_id)
        if fit.state not in requesting.UNFINISHED:  # cancelled, or another worker got here first
            return
        if cause is None:
            fit.state, fit.finished_at = "finished", record.finished_at
            (fit.model, fit.totals, fit.result), fit.record = stored, record.sign(coordinator.key)
            fit.record_digest = payload_digest(fit.record)
            _record(session, fit, "fit_finished", digest=fit.record_digest)
        else:
            _fail(session, fit, cause)
    log.info("Fit %s of %s has %s.", fit.id, fit.analysis, fit.state)


def _compute(
    coordinator: Coordinator, fit_id: str, stop: Event
) -> tuple[FitRecord, tuple[bytes, bytes | None, bytes]]:
    """Return the fit's record, and the model, totals and result whose digests it holds.

    With too few releases the model is empty.
    """
    with coordinator.db.reading() as session:
        fit = requesting.find(session, fit_id)
        analysis = access.publication(session, fit.analysis)
        manifest = publishing.manifest_of(coordinator, analysis)
        options = FitOptions.model_validate_json(fit.options)
        chosen = session.get_one(LogEntry, fit.chosen_at)
        used = [
            RecordedSubmission.model_validate(row, from_attributes=True)
            for row in session.scalars(requesting.inputs(fit))
        ]
        requesting.check_enough(coordinator, session, fit.analysis, len(used))
        has_totals = is_open(session, fit.analysis, chosen.position)
        collected = computing.collect(manifest, _releases(session, fit))
    stored, sums, summary, algorithm = b"", None, FitSummary(doubts=[]), ALGORITHM_VERSION
    if len(used) >= FEWEST_TO_SUMMARISE:
        inputs = computing.arrange(manifest, collected, options)
        del collected
        watch = progress.Watch(coordinator, fit_id, stop)
        with checking_in(watch.check_in):
            model, summary = computing.compute(manifest, inputs, options, watch.recorded)
        stored, algorithm = dump_model(model), model.sites.algorithm
    if has_totals:
        sums, summary.totals = totals.of_a_fit(coordinator, manifest)
        if summary.totals.fault and not stored:
            raise FitError(summary.totals.fault)
    result = summary.model_dump_json().encode()
    type(summary).model_validate_json(result)  # a NaN was written as null, and would never load
    record = FitRecord(
        analysis=fit.analysis,
        fit=fit.id,
        manifest_digest=analysis.manifest_digest,
        submissions=sorted(used, key=lambda submission: submission.site),
        options=options.model_dump(mode="json"),
        seed=options.random_state,
        algorithm_version=algorithm,
        software={"metahunt": __version__}
        | {name: version(name) for name in ("numpy", "scipy", "scikit-learn")},
        model_digest=digest(stored),
        result_digest=digest(result),
        log_index=chosen.position,
        log_head=chosen.head,
        finished_at=now(),
        totals_digest=digest(sums) if sums else None,
    )
    return record, (stored, sums, result)


def _releases(session: Session, fit: Fit) -> Iterator[Release]:
    signed = requesting.inputs(fit).join(SiteKey, Submission.key == SiteKey.fingerprint)
    columns = signed.with_only_columns(Submission.site, Submission.envelope, SiteKey.public_key)
    with session.execute(columns.execution_options(yield_per=50)) as rows:
        for site, envelope, key in rows:
            try:
                yield Release.verified(envelope, decode_public_key(key))
            except MetaHuntError as error:
                raise MetaHuntError(f'The stored release of "{site}" is damaged. {error}') from None


def _fail(session: Session, fit: Fit, cause: str) -> None:
    fit.state, fit.finished_at = "failed", now()
    fit.error = "".join(filter(str.isprintable, cause))  # PostgreSQL stores no NUL
    _record(session, fit, "fit_failed", cause=fit.error)


def _record(session: Session, fit: Fit, action: str, **details: int | str) -> LogEntry:
    analysis = access.publication(session, fit.analysis)
    return audit_log.record(session, analysis, audit_log.ITSELF, action, fit.id, **details)
