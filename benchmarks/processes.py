"""Whole commands as processes, with their time and their memory. This needs Linux."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from metahunt import Client

METAHUNT = [sys.executable, "-m", "metahunt_cli"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gib: float


def peak_so_far(process: subprocess.Popen[bytes]) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def cost_of(*command: object, status: int = 0) -> Cost:
    """Run it to its end, which must come with that `status`."""
    started, peak = time.perf_counter(), 0.0
    with _start(*command) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError):
                peak = peak_so_far(process)
            time.sleep(0.02)
    if process.returncode != status:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.perf_counter() - started, peak)


@contextmanager
def serving(home: Path) -> Iterator[tuple[Client, subprocess.Popen[bytes]]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with _start(*METAHUNT, "coordinator", "serve", "--home", home, "--port", port) as server:
        try:
            while not (token := home / "admin.token").exists():
                time.sleep(0.2)
            with Client(f"http://127.0.0.1:{port}", token.read_text(), retries=8) as client:
                client.coordinator()
                yield client, server
        finally:
            server.terminate()


def _start(*command: object) -> subprocess.Popen[bytes]:
    own = {name: value for name, value in os.environ.items() if not name.startswith("METAHUNT_")}
    quiet = subprocess.DEVNULL
    return subprocess.Popen(list(map(str, command)), env=own, stdout=quiet, stderr=quiet)
