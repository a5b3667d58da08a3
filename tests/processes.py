"""The command as real processes."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

METAHUNT = [sys.executable, "-m", "metahunt_cli"]


def environment(**settings):
    given = {name: value for name, value in settings.items() if value is not None}
    return os.environ | {f"METAHUNT_{name.upper()}": str(value) for name, value in given.items()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)


def finish(command, **options):
    """Run a command that must succeed, and return its standard output."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def background(command, log, **options):
    with log.open("a") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def coordinator_process(home, port, *, program=METAHUNT, **settings):
    url, log = f"http://127.0.0.1:{port}", home.with_suffix(".log")

    def is_ready():
        assert process.poll() is None, log.read_text()
        try:
            return httpx.get(f"{url}/readyz", trust_env=False).is_success
        except httpx.TransportError:
            return False

    command = [*program, "coordinator", "serve", "--home", home, "--port", port]
    with background(command, log, env=environment(**settings)) as process:
        wait_until(is_ready, "the coordinator is ready")
        yield url, process
