"""Serving the page, on loopback alone."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

import uvicorn
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from metahunt.errors import MetaHuntError
from metahunt.report.serving import listen
from metahunt_site_page import analyses, choosing, front, policy, reviews, trustees
from metahunt_site_page.guard import Guard
from metahunt_site_page.pages import Site, failure_page


@dataclass(frozen=True)
class Address:
    """`once` opens the page one time. A browser's arguments can be read by other users."""

    url: str
    once: str


@contextmanager
def running(home: Path, port: int = 0, config: Path | None = None) -> Iterator[Address]:
    """Serve from a thread until the block ends. By default, the settings are the home's."""
    site = Site(Path(home).absolute(), config and config.absolute())
    site.config()  # a policy that cannot be read stops the start
    with listen("127.0.0.1", port) as listener:
        guard = Guard(port := listener.getsockname()[1])
        # Nothing is logged: an address holds the secret, and a traceback may hold a cell.
        settings = uvicorn.Config(
            _app(site, guard), log_config=None, log_level=logging.CRITICAL, access_log=False
        )
        server = uvicorn.Server(settings)
        thread = Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.01)
            start = f"http://127.0.0.1:{port}/?secret="
            yield Address(start + guard.secret, start + guard.ticket)
        finally:
            server.should_exit = True
            thread.join()


def _app(site: Site, guard: Guard) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.site = site
    app.middleware("http")(guard.admit)
    for kind in (MetaHuntError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, failure_page)
    for topic in (front, analyses, choosing, reviews, policy, trustees):
        app.include_router(topic.router)
    return app
