"""Requesting fits, and reporting on them. `attempts` computes them."""

import json
import secrets

import numpy as np
from sqlalchemy import Select, event, func, insert, literal, select
from sqlalchemy.orm import Session

from metahunt.answers.queries import check_functional, site_indices
from metahunt.errors import ConflictError, NotFoundError, RateLimitError
from metahunt.method.functionals import measure
from metahunt.method.intervals.conformal import check_interval, check_scorable
from metahunt.method.ratios import check_scale
from metahunt.method.sites.checks import number_strata
from metahunt.populations.describing import as_people, described
from metahunt.populations.named_points import resolve
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import scale_of
from metahunt.protocol.api import (
    FEWEST_SUBMISSIONS,
    FEWEST_TO_SUMMARISE,
    FitOptions,
    FitProgress,
    FitStatus,
    Page,
)
from metahunt.protocol.keys import digest
from metahunt.support.arrays import distribution
from metahunt.support.text import counted, quoted
from metahunt_coordinator.analyses import progress, publishing
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import (
    Fit,
    FitInput,
    MaskedUpload,
    Publication,
    Standing,
    Submission,
    now,
)

UNFINISHED = ("queued", "running")


def request(
    coordinator: Coordinator, name: str, options: FitOptions, by: Caller, key: str | None = None
) -> FitStatus:
    """Queue a fit of the submissions that are current now, whatever arrives while it waits.

    The same caller, options and `key` again get the fit that they got first.
    """
    _check(options, publishing.manifest(coordinator, name, by))
    seed = [str(by), name, options.model_dump(mode="json"), key or secrets.token_hex(16)]
    fit_id = digest(json.dumps(seed).encode())[:16]
    with coordinator.db.writing() as session:
        analysis = access.opened(session, name, by)
        fit = session.scalar(select(Fit).where(Fit.id == fit_id))
        if fit is None:
            current = publishing.current_submissions(name).with_only_columns(Submission.site)
            sites = session.scalars(current).all()
            check_enough(coordinator, session, name, len(sites))
            site_indices(options, sites)
            _check_room(coordinator, session, name)
            fit = _queue(coordinator, session, analysis, fit_id, options, by)
            choose_inputs(session, fit, fit.number)
        return describe(session, fit)


def refit(coordinator: Coordinator, session: Session, analysis: Publication) -> None:
    """Queue a refit if the analysis wants one. However many releases arrive, one at most waits."""
    waiting = select(Fit.id).where(Fit.analysis == analysis.name, Fit.chosen_at.is_(None))
    if not analysis.refit or session.scalar(waiting.where(Fit.state == "queued")):
        return
    if _is_full(coordinator, session, analysis.name):  # the newest fit says that it is out of date
        return
    count = publishing.count_submissions(session, analysis.name)
    # A fit that cannot predict follows only another such, which somebody asked for.
    newest = session.scalar(publishing.finished_fits(analysis.name).limit(1))
    is_small = newest and len(describe(session, newest).sites) < FEWEST_SUBMISSIONS
    fewest = FEWEST_TO_SUMMARISE if is_small else FEWEST_SUBMISSIONS
    if count >= fewest or progress.is_open(session, analysis.name):
        options = _refit_options(session, analysis.name)
        _queue(coordinator, session, analysis, secrets.token_hex(8), options, None)


def start_refit(session: Session, fit: Fit, position: int) -> None:
    """Give a refit the submissions and options of now, since both may change while it waits."""
    fit.options = _stored(_refit_options(session, fit.analysis))
    choose_inputs(session, fit, position)


def status(coordinator: Coordinator, fit_id: str, by: Caller) -> FitStatus:
    with coordinator.db.reading() as session:
        fit = find(session, fit_id)
        access.opened(session, fit.analysis, by)
        return describe(session, fit)


def list_fits(coordinator: Coordinator, name: str, window: Window, by: Caller) -> Page[FitStatus]:
    """Newest first."""
    with coordinator.db.reading() as session:
        access.opened(session, name, by)
        own = select(Fit).where(Fit.analysis == name)
        return page(
            session, own, Fit.number, window, lambda fit: describe(session, fit), descending=True
        )


def find(session: Session, fit_id: str) -> Fit:
    fit = session.scalar(select(Fit).where(Fit.id == fit_id))
    if fit is None:
        raise NotFoundError(f'There is no fit "{fit_id}". Check the id that the request returned.')
    return fit


def inputs(fit: Fit) -> Select[Submission]:
    return select(Submission).join(FitInput).where(FitInput.fit == fit.number)


def choose_inputs(session: Session, fit: Fit, position: int) -> None:
    """Fix the fit's submissions as those current now, at this position in the audit log."""
    fit.chosen_at = position
    session.flush()
    chosen = publishing.current_submissions(fit.analysis).with_only_columns(
        literal(fit.number), Submission.id
    )
    session.execute(insert(FitInput).from_select(["fit", "submission"], chosen))


def check_enough(coordinator: Coordinator, session: Session, name: str, count: int) -> None:
    if count >= FEWEST_TO_SUMMARISE or progress.is_open(session, name):
        return
    analysis, remedy = access.publication(session, name), " Wait until more have submitted."
    if totals := progress.of_totals(
        session, analysis, publishing.manifest_of(coordinator, analysis)
    ):
        remedy = f" Totals will do too, and those wait for {totals.waiting_for}."
    raise ConflictError(
        f'"{name}" has {counted(count, "submission")}, and a fit needs at least '
        f"{FEWEST_TO_SUMMARISE} sites.{remedy}",
        code="too_few_sites",
    )


def describe(session: Session, fit: Fit) -> FitStatus:
    used = inputs(fit).with_only_columns(Submission.site, Submission.standing)
    # Sorted here, since each database has its own idea of alphabetical order.
    standings = dict(sorted((row.site, row.standing) for row in session.execute(used)))
    withdrawn, revoked = (
        [site for site in standings if standings[site] == left]
        for left in (Standing.WITHDRAWN, Standing.REVOKED)
    )
    faults, has_totals = [], progress.is_open(session, fit.analysis, fit.chosen_at or 0)
    selected = progress.selected_contributions(fit.analysis)
    standing = selected.with_only_columns(MaskedUpload.site, MaskedUpload.standing)
    summed = {row.site: row.standing for row in session.execute(standing)} if has_totals else {}
    contributors = sorted(site for site in summed if summed[site] == Standing.CURRENT)
    if fit.chosen_at is not None:
        newer = publishing.current_submissions(fit.analysis).where(Submission.id > fit.chosen_at)
        if count := session.scalars(newer.with_only_columns(func.count())).one():
            faults.append(f"it lacks {counted(count, 'newer submission')}")
        if progress.is_open(session, fit.analysis) != has_totals:
            faults.append("it lacks the totals, which have since been opened")
    if withdrawn:
        faults.append(f"it uses what has since been withdrawn by {_some(withdrawn)}")
    if revoked:
        faults.append(f"it uses releases of {_some(revoked)}, since revoked")
    remedy = _remedy(session, fit.analysis) if faults else ""
    columns = ("id", "analysis", "state", "requested_at", "requested_by", "automatic", "error")
    return FitStatus(
        **{name: getattr(fit, name) for name in (*columns, "finished_at", "record_digest")},
        **json.loads(fit.result or "{}"),
        sites=list(standings),
        options=json.loads(fit.options),
        withdrawn=withdrawn,
        revoked=revoked,
        out_of_date=[f"This fit is out of date: {fault}. {remedy}" for fault in faults],
        contributors=contributors,
        left_totals=len(summed) - len(contributors),
        progress=_progress(fit),
    )


def _progress(fit: Fit) -> FitProgress | None:
    if fit.state != "running" or not fit.sites_to_evaluate:
        return None
    return FitProgress(done=fit.sites_evaluated or 0, total=fit.sites_to_evaluate)


def _remedy(session: Session, name: str) -> str:
    count = publishing.count_submissions(session, name)
    if count >= FEWEST_SUBMISSIONS or progress.is_open(session, name):
        return "Fit again."
    remain = counted(count, "remains", "remain")
    if count < FEWEST_TO_SUMMARISE:
        return f"A new fit needs {FEWEST_TO_SUMMARISE} sites, and {remain}. Wait for more."
    return f"Fit again for a summary. Predictions need {FEWEST_SUBMISSIONS} sites, and {remain}."


def _refit_options(session: Session, name: str) -> FitOptions:
    """Follow the newest fit that a person asked for, even one that has yet to finish."""
    asked = select(Fit.options).where(Fit.analysis == name, ~Fit.automatic, Fit.state != "failed")
    stored = session.scalar(asked.order_by(Fit.number.desc()).limit(1))
    options = FitOptions.model_validate_json(stored or "{}")
    # These two name the sites of that fit, and the sites have changed.
    return options.model_copy(update={"calibration": None, "folds": None})


def _stored(options: FitOptions) -> bytes:
    return json.dumps(options.model_dump(mode="json")).encode()


def _some(sites: list[str]) -> str:
    return quoted(sites[:5]) + (f" and {len(sites) - 5} more" if len(sites) > 5 else "")


def _queue(
    coordinator: Coordinator,
    session: Session,
    analysis: Publication,
    fit_id: str,
    options: FitOptions,
    by: Caller | None,
) -> Fit:
    entry = log.record(session, analysis, str(by or log.ITSELF), "fit_requested", fit_id)
    fit = Fit(
        number=entry.position,
        id=fit_id,
        analysis=analysis.name,
        state="queued",
        attempts=0,
        automatic=by is None,
        requested_by=by.name if by else log.ITSELF,
        requested_at=now(),
        options=_stored(options),
    )
    session.add(fit)
    if coordinator.db.is_postgres:
        from metahunt_coordinator.store.jobs import defer_fit

        defer_fit(session, fit_id)
    else:
        event.listen(session, "after_commit", lambda _: coordinator.fit_requested.set())
    return fit


def _is_full(coordinator: Coordinator, session: Session, name: str) -> bool:
    stored = session.scalars(select(func.count()).where(Fit.analysis == name)).one()
    return stored >= coordinator.settings.most_stored_fits


def _check_room(coordinator: Coordinator, session: Session, name: str) -> None:
    if _is_full(coordinator, session, name):
        raise ConflictError(
            f'"{name}" has as many fits as one analysis may store. Use one of them, or ask the '
            "admin to raise METAHUNT_MOST_STORED_FITS."
        )
    most = coordinator.settings.most_queued_fits
    waiting = select(func.count()).where(Fit.analysis == name, Fit.state.in_(UNFINISHED))
    if session.scalars(waiting).one() >= most:
        hint = " If none does, start `metahunt coordinator worker`." * coordinator.db.is_postgres
        raise RateLimitError(
            f'"{name}" already has {counted(most, "unfinished fit")}. Wait until one has '
            f"finished.{hint}",
            code="queue_full",
            retry_after=60,
        )


def _check(options: FitOptions, manifest: Manifest) -> None:
    """Refuse now what would otherwise fail only after the wait."""
    grid = manifest.grid
    given = options.grid_weights if options.grid_weights is not None else grid.weights
    weights = distribution(
        np.ones(len(grid)) if given is None else given, "grid_weights", len(grid)
    )
    query = options.evaluate
    for people in filter(None, (options.population, query.population if query else None)):
        described(manifest, as_people(None), people, is_whole=False)
    if query:
        check_interval(options, query, query.functional)
        check_scorable(query)
        check_functional(manifest, query.functional)
        check_scale(scale_of(query.functional), manifest.bounds)
        labels = Strata.of(manifest).labels(grid.points)
        strata = number_strata(labels, len(grid)) if labels else None
        if query.target_weights is not None:
            weights = distribution(query.target_weights, "target_weights", len(grid))
        measure(resolve(query.functional, grid.points, strata), weights)
