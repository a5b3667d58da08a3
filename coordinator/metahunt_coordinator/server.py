"""The routes and pages as one application under uvicorn, in the foreground or on a thread."""

import logging
import signal
import socket
import ssl
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, nullcontext
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from threading import Thread

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from metahunt import __version__
from metahunt.errors import InputError, MetaHuntError
from metahunt.report.serving import listen
from metahunt.support.files import access_advice
from metahunt_coordinator.api.body_limit import limit_body
from metahunt_coordinator.api.metrics import Metrics
from metahunt_coordinator.api.observing import observe
from metahunt_coordinator.api.prefix import under_prefix
from metahunt_coordinator.api.problems import answer_failures
from metahunt_coordinator.api.reference import DESCRIPTION, enrich_reference
from metahunt_coordinator.api.routes import analyses, health, membership, own, results, trustees
from metahunt_coordinator.fits.thread_runner import working
from metahunt_coordinator.home import Coordinator, open_home, sole_server, storage_explained
from metahunt_coordinator.membership.tokens import write_admin_token
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.web import ROUTERS
from metahunt_coordinator.web.pages import not_found

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    url: str
    admin_token_file: Path
    fingerprint: str


def serve(
    home: Path, host: str = "127.0.0.1", port: int = 8000, settings: Settings | None = None
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then finish the requests under way."""
    with _prepared(home, host, port, settings or Settings()) as (server, listener, address):
        log.info("Serving at %s, with the key %s.", address.url, address.fingerprint)
        if address.admin_token_file.exists():
            log.info("The admin token is in %s.", address.admin_token_file)
        # uvicorn raises the signal again once it has stopped, which would skip the cleaning up.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        server.run([listener])
    log.info("Stopped.")


@contextmanager
def running(home: Path, port: int = 0, settings: Settings | None = None) -> Iterator[Address]:
    """Serve on loopback from a thread, by default on a free port, until the block ends.

    The environment is not read, so a demo can never write into a real coordinator's database.
    """
    with _prepared(home, "127.0.0.1", port, settings or Settings()) as (server, listener, address):
        thread = Thread(target=server.run, args=([listener],), name="coordinator", daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise MetaHuntError("The coordinator stopped while starting. See its log.")
                time.sleep(0.01)
            yield address
        finally:
            server.should_exit = True
            thread.join()


def create_app(coordinator: Coordinator) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with nullcontext() if coordinator.db.is_postgres else working(coordinator):
            yield

    app: FastAPI = FastAPIOffline(
        title="MetaHunt coordinator",
        description=DESCRIPTION,
        version=__version__,
        redoc_url=None,
        lifespan=lifespan,
        swagger_ui_parameters={"validatorUrl": None},  # its default is a remote service
    )
    app.state.coordinator, app.state.metrics = coordinator, Metrics(coordinator)
    app.add_middleware(limit_body, coordinator.settings.most_body_mib)
    answer_failures(app)
    app.add_exception_handler(404, not_found)
    for topic in (health, results, trustees, own, analyses, membership):
        app.include_router(topic.router)
    for router in ROUTERS:
        app.include_router(router, include_in_schema=False)
    enrich_reference(app)
    app.add_middleware(under_prefix, coordinator.settings.path_prefix)
    app.add_middleware(observe, app.state.metrics)  # last, so that it surrounds all the others
    return app


@contextmanager
def _prepared(
    home: Path, host: str, port: int, settings: Settings
) -> Iterator[tuple[uvicorn.Server, socket.socket, Address]]:
    _check_certificate(settings)
    alone = nullcontext() if settings.database_url else sole_server(home)
    with alone, open_home(home, settings) as coordinator:
        # The token is written before the port opens, so whoever finds the port finds it too.
        with storage_explained(coordinator.db):
            token_file = write_admin_token(coordinator, replace=False)
        server = uvicorn.Server(_configuration(coordinator))
        with listen(host, port) as listener:
            scheme = "https" if settings.tls_cert else "http"
            shown = f"[{host}]" if ":" in host else host
            url = f"{scheme}://{shown}:{listener.getsockname()[1]}{settings.path_prefix}"
            yield server, listener, Address(url, token_file, coordinator.fingerprint)


def _configuration(coordinator: Coordinator) -> uvicorn.Config:
    settings = coordinator.settings
    return uvicorn.Config(
        create_app(coordinator),
        log_config=None,
        access_log=False,  # its lines would hold query strings
        server_header=False,
        timeout_graceful_shutdown=ceil(settings.stop_seconds),
        forwarded_allow_ips=settings.trusted_proxies,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_ciphers="ECDHE+AESGCM:ECDHE+CHACHA20",
    )


def _check_certificate(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise InputError(
                f"Cannot use the TLS certificate {settings.tls_cert} with the key "
                f"{settings.tls_key or 'in that file'}: {error.strerror}. Give a chain and its own "
                f"key, as PEM without a password.{access_advice(error, 'rX')}",
                code="invalid_setting",
            ) from None
