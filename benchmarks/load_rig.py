"""For the load benchmark: a coordinator's processes, and many light clients."""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt import Client
from metahunt.protocol.api import EnrolmentRequest
from metahunt.protocol.documents.invite import Enrolment, Invite
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.keys import encode_public_key


@dataclass(frozen=True)
class Burst:
    """All in seconds. `processor` is the server's time, which only Linux reports."""

    seconds: float
    processor: float
    latencies: list[float]


@dataclass
class Rig:
    """`peak_gib` is that of the process that fits, once it has ended."""

    port: int
    token: str
    client: Client
    keys: list[Ed25519PrivateKey] = field(default_factory=list)
    peak_gib: float = 0

    def enrol(self, total: int) -> None:
        requests = []
        while len(self.keys) < total:
            invite = Invite.parse(self.client.invite(f"site-{len(self.keys)}").code)
            self.keys.append(key := Ed25519PrivateKey.generate())
            proof = Enrolment(invite=invite.secret, coordinator=invite.coordinator).sign(key)
            request = EnrolmentRequest(
                public_key=encode_public_key(key.public_key()),
                proof=Envelope.model_validate_json(proof),
            )
            requests.append(request.model_dump_json().encode())
        self.send("/v1/enrolments", requests, 2)

    def sign(
        self,
        site: int,
        analysis: str,
        digest: str,
        values: list[Any],
        covariates: dict[str, Any],
        **more: Any,
    ) -> bytes:
        address = {"analysis": analysis, "manifest_digest": digest, "site": f"site-{site}"}
        release = Release(**address, sequence=1, values=values, covariates=covariates, **more)
        return release.sign(self.keys[site])

    def send(self, path: str, bodies: Sequence[bytes | None], at_a_time: int) -> Burst:
        """POST each body, or GET for None. Any answer but a success ends the run."""
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        waiting = iter(bodies)

        def connection(_: int) -> list[float]:
            latencies = []
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=120)) as http:
                for body in waiting:
                    sent = time.perf_counter()
                    http.request("GET" if body is None else "POST", path, body, headers)
                    content = (answer := http.getresponse()).read()
                    latencies.append(time.perf_counter() - sent)
                    if answer.status >= 300:
                        sys.exit(f"{path} answered {answer.status}: {content!r}")
            return latencies

        used, began = self._processor(), time.perf_counter()
        with ThreadPoolExecutor(at_a_time) as pool:
            latencies = [t for own in pool.map(connection, range(at_a_time)) for t in own]
        seconds = time.perf_counter() - began
        return Burst(seconds, self._processor() - used, latencies)

    def _processor(self) -> float:
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=120)) as http:
            http.request("GET", "/metrics")
            found = re.search(rb"\nprocess_cpu_seconds_total (\S+)", http.getresponse().read())
        return float(found[1]) if found else 0


@contextmanager
def started(database_url: str | None) -> Iterator[Rig]:
    """Every setting has its default, but for a rate limit that one token could otherwise reach."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("METAHUNT_")} | {
        "METAHUNT_DATABASE_URL": database_url or "",
        "METAHUNT_REQUESTS_PER_MINUTE": str(10**7),
    }
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as file:
        home, processes = Path(folder, "home"), []

        def start(*words: str, ready: str) -> None:
            command = [
                sys.executable,
                "-m",
                "metahunt_cli",
                "coordinator",
                *words,
                "--home",
                str(home),
            ]
            processes.append(process := subprocess.Popen(command, env=environment, stderr=file))
            while ready not in log.read_text():
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.1)

        try:
            start("serve", "--port", str(port), ready="Serving at")
            if database_url:
                start("worker", ready="Waiting for fits")
            token = (home / "admin.token").read_text().strip()
            with Client(f"http://127.0.0.1:{port}", token) as client:
                yield (rig := Rig(port, token, client))
            processes[-1].terminate()
            peak = os.wait4(processes[-1].pid, 0)[2].ru_maxrss
            rig.peak_gib = peak / (2**30 if sys.platform == "darwin" else 2**20)
        finally:
            for process in processes:
                process.terminate()
                process.wait()
