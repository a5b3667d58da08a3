"""On PostgreSQL, any number of Procrastinate workers compute the fits."""

import asyncio
import logging
import signal
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread
from typing import TYPE_CHECKING

from metahunt.errors import InputError
from metahunt.support.waiting import wait_for
from metahunt_coordinator.fits import attempts
from metahunt_coordinator.home import Coordinator, open_home
from metahunt_coordinator.settings import Settings

if TYPE_CHECKING:
    from procrastinate import App

log = logging.getLogger(__name__)


def serve(home: Path, settings: Settings, alive_file: Path | None = None) -> None:
    """Work until SIGTERM or Ctrl-C."""
    if not settings.database_url:
        raise InputError(
            "Workers need PostgreSQL, so set METAHUNT_DATABASE_URL. On SQLite, `coordinator serve` "
            "computes the fits itself.",
            code="invalid_setting",
        )
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with open_home(home, settings, create=False) as coordinator:
        log.info("Waiting for fits in %s.", coordinator.db.name)
        work(coordinator, stop, alive_file)
    log.info("Stopped.")


def work(coordinator: Coordinator, stop: Event, alive_file: Path | None = None) -> None:
    """Work until `stop` is set, through any outage. Touch `alive_file` while the queue answers."""
    import psycopg
    from procrastinate.exceptions import ConnectorException

    while not stop.is_set():
        try:
            # psycopg cannot use the event loop that Windows has by default.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(_work_while_connected(coordinator, stop, alive_file))
        except (ConnectorException, psycopg.Error) as failure:
            cause = str(failure.__cause__ or failure).partition("\n")[0]
            log.warning("The database is away, and will be tried again: %s", cause)
        wait_for(stop, attempts.RETRY_SECONDS)


async def _work_while_connected(
    coordinator: Coordinator, stop: Event, alive_file: Path | None
) -> None:
    settings, app = coordinator.settings, _app(coordinator)
    beat = settings.dead_worker_seconds / 6
    async with app.open_async():
        worker = asyncio.create_task(
            app.run_worker_async(
                install_signal_handlers=False,
                delete_jobs="successful",
                shutdown_graceful_timeout=settings.stop_seconds,
                update_heartbeat_interval=beat,
                stalled_worker_timeout=settings.dead_worker_seconds,
                # No notice comes for a rescued job, nor for one queued before the worker listens.
                fetch_job_polling_interval=min(beat, 1),
            )
        )
        rescuer = asyncio.create_task(_rescue(app, settings.dead_worker_seconds, alive_file))
        while not (stop.is_set() or worker.done() or rescuer.done()):
            await asyncio.sleep(0.05)
        for task in (rescuer, worker):
            task.cancel()
        for outcome in await asyncio.gather(worker, rescuer, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


async def _rescue(app: "App", dead_after: float, alive_file: Path | None) -> None:
    """Procrastinate notes a worker's heartbeats, but leaves a dead one's job as it is."""
    from procrastinate.exceptions import ConnectorException

    while True:
        for job in await app.job_manager.get_stalled_jobs(seconds_since_heartbeat=dead_after):
            with suppress(ConnectorException):  # another worker has just done the same
                await app.job_manager.retry_job(job)
                fit_id = job.task_kwargs["fit_id"]
                log.warning("The worker of fit %s has died. It is queued again.", fit_id)
        if alive_file:
            with suppress(OSError):  # the health check then fails, which is report enough
                alive_file.touch()
        await asyncio.sleep(min(dead_after / 6, 10))


def _app(coordinator: Coordinator) -> "App":
    from procrastinate import App, PsycopgConnector, RetryStrategy

    from metahunt_coordinator.store.jobs import FIT_TASK

    _, arguments = coordinator.db.engine.dialect.create_connect_args(coordinator.db.url)
    arguments = {name: value for name, value in arguments.items() if name != "context"}
    app = App(connector=PsycopgConnector(kwargs=arguments, min_size=1, max_size=2, timeout=5))

    # The fit's own row counts the attempts, and ends them.
    @app.task(name=FIT_TASK, retry=RetryStrategy(wait=1))
    async def fit(fit_id: str) -> None:
        abandoned = Event()
        try:
            await asyncio.wrap_future(_in_background(coordinator, fit_id, abandoned))
        except asyncio.CancelledError:
            abandoned.set()
            await asyncio.to_thread(attempts.hand_back, coordinator, fit_id)
            raise

    return app


def _in_background(coordinator: Coordinator, fit_id: str, abandoned: Event) -> Future[None]:
    """An executor's thread would hold up the process's exit until a long fit had ended."""
    outcome: Future[None] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            attempts.run(coordinator, fit_id, abandoned)
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    Thread(target=run, name="fit", daemon=True).start()
    return outcome
