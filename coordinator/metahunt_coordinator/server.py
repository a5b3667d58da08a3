"""Running the coordinator under uvicorn, in the foreground or beside other work."""

import logging
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

import uvicorn
from filelock import FileLock, Timeout

from metahunt.errors import ConflictError, InputError, MetaHuntError
from metahunt.files import make_private_folder, unwritable
from metahunt_coordinator.api.app import create_app
from metahunt_coordinator.home import open_home
from metahunt_coordinator.tokens import write_admin_token

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    url: str
    admin_token_file: Path


def serve(home: Path, host: str = "127.0.0.1", port: int = 8000) -> None:
    """Serve until interrupted."""
    with _prepared(home, host, port) as (server, listener, address):
        log.info("Serving at %s. The admin token is in %s.", address.url, address.admin_token_file)
        server.run([listener])


@contextmanager
def running(home: Path, port: int = 0) -> Iterator[Address]:
    """Serve on loopback from a thread, by default on a free port, until the block ends."""
    with _prepared(home, "127.0.0.1", port) as (server, listener, address):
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


@contextmanager
def _prepared(
    home: Path, host: str, port: int
) -> Iterator[tuple[uvicorn.Server, socket.socket, Address]]:
    # The token is written before the port opens, so whoever finds the port finds the token too.
    with _sole_server(home), open_home(home) as coordinator:
        token_file = write_admin_token(coordinator, replace=False)
        config = uvicorn.Config(
            create_app(coordinator), log_config=None, timeout_graceful_shutdown=10
        )
        with _listen(host, port) as listener:
            shown = f"[{host}]" if ":" in host else host
            url = f"http://{shown}:{listener.getsockname()[1]}"
            yield uvicorn.Server(config), listener, Address(url, token_file)


@contextmanager
def _sole_server(home: Path) -> Iterator[None]:
    make_private_folder(home)
    try:
        held = FileLock(home / "serve.lock").acquire(timeout=0)
    except Timeout:
        raise ConflictError(
            f"Another coordinator is serving from {home}. Stop it, or choose another --home.",
            code="home_in_use",
        ) from None
    except OSError as error:
        raise unwritable(home, error) from None
    with held:
        yield


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or "
            "--host.",
            code="address_unavailable",
        ) from None
    # Connections inherit this. Without it, each answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
