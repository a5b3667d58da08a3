"""Computes queued fits, one at a time, on a thread of the server."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import select, update
from sqlalchemy.exc import SQLAlchemyError

from metahunt.errors import MetaHuntError
from metahunt.method.covariates import with_levels
from metahunt.method.model import ALGORITHM_VERSION, Model, check_sites
from metahunt.method.storage import dump_model
from metahunt.protocol.api import FitOptions, FitSummary
from metahunt.protocol.covariates import check_covariates
from metahunt.protocol.keys import decode_public_key
from metahunt.protocol.release import Release
from metahunt.queries import fit_named, summarise
from metahunt_coordinator import analyses, fits
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Fit, SiteKey, Submission, now

# A fit that takes the server down, by using up its memory say, must not do so at every start.
MOST_ATTEMPTS = 3
log = logging.getLogger(__name__)


@contextmanager
def working(coordinator: Coordinator) -> Iterator[None]:
    """Compute fits in the background. One that is cut off starts again at the next start."""
    stop = Event()
    thread = Thread(target=_work, args=(coordinator, stop), name="fits", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        coordinator.fit_requested.set()
        thread.join(timeout=5)


def _work(coordinator: Coordinator, stop: Event) -> None:
    while True:
        coordinator.fit_requested.clear()
        if stop.is_set():
            return
        try:
            if not _run_next(coordinator):
                coordinator.fit_requested.wait()
        except SQLAlchemyError:
            log.exception("The database failed during a fit, which will be tried again.")
            stop.wait(5)


def _run_next(coordinator: Coordinator) -> bool:
    with coordinator.db.writing() as session:
        # There is one worker, so a fit that it finds running was interrupted.
        waiting = select(Fit).where(Fit.state.in_(["queued", "running"])).order_by(Fit.number)
        fit = session.scalar(waiting.limit(1))
        if fit is None:
            return False
        fit.state, fit.attempts = "running", fit.attempts + 1
        options = FitOptions.model_validate(fit.options)
    result = _result(coordinator, fit, options)
    with coordinator.db.writing() as session:
        session.execute(update(Fit).where(Fit.id == fit.id).values(finished_at=now(), **result))
    log.info("Fit %s of %s: %s.", fit.id, fit.analysis, result["state"])
    return True


def _result(coordinator: Coordinator, fit: Fit, options: FitOptions) -> dict[str, Any]:
    if fit.attempts > MOST_ATTEMPTS:
        cause = (
            f"It was interrupted {MOST_ATTEMPTS} times. Check the coordinator's memory and disk, "
            "then request a new fit."
        )
        return {"state": "failed", "error": cause}
    try:
        model, summary = _compute(coordinator, fit, options)
        return {
            "state": "finished",
            "model": dump_model(model),
            "algorithm_version": ALGORITHM_VERSION,
            "summary": summary.model_dump(mode="json"),
        }
    except SQLAlchemyError:
        raise
    except MetaHuntError as error:
        return {"state": "failed", "error": str(error)}
    except Exception as error:
        log.exception("Fit %s failed.", fit.id)
        cause = f"It met an unexpected {type(error).__name__}. The coordinator's log has more."
        return {"state": "failed", "error": cause}


def _compute(coordinator: Coordinator, fit: Fit, options: FitOptions) -> tuple[Model, FitSummary]:
    manifest = analyses.manifest_of(coordinator, fit.analysis)
    names, functions, covariates = [], [], []
    with coordinator.db.reading() as session:
        signed = fits.inputs(fit).join(SiteKey, Submission.key == SiteKey.fingerprint)
        for envelope, key in session.execute(
            signed.with_only_columns(Submission.envelope, SiteKey.public_key)
        ):
            release = Release.verified(envelope, decode_public_key(key))
            names.append(release.site)
            functions.append(np.array(release.values))
            covariates.append(
                check_covariates(release.covariates, manifest.covariates, release.site)
            )
    levelled = [name for name, spec in manifest.covariates.items() if spec.levels]
    table = with_levels(pd.DataFrame(covariates), levelled)
    counts = [name for name, spec in manifest.covariates.items() if spec.row_count]
    sites = check_sites(
        table[list(manifest.target_covariates)],
        functions,
        options.grid_weights or manifest.grid.weights,
        manifest.bounds,
        table[counts[0]] if counts else None,
    )
    model = fit_named(sites, names, options)
    return model, summarise(model, names, options, manifest.grid.points)
