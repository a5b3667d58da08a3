"""Everything that the site says to the coordinator: four requests, none of which can hold a row.

No other module of this package uses the network, and this one imports nothing that reads rows.
import-linter enforces both.
"""

from contextlib import closing

from metahunt.errors import InputError
from metahunt.protocol.api import CoordinatorInfo, Enrolled, EnrolmentRequest
from metahunt.protocol.envelope import Envelope
from metahunt.transport import Transport


class Uplink:
    def __init__(self, url: str, allow_http: bool) -> None:
        self._url, self._allow_http = url, allow_http

    def coordinator_key(self) -> str:
        with self._connect() as http:
            return http.ask(CoordinatorInfo, "GET", "/v1/coordinator").public_key

    def enrol(self, public_key: str, proof: bytes) -> Enrolled:
        request = EnrolmentRequest(public_key=public_key, proof=Envelope.model_validate_json(proof))
        with self._connect() as http:
            return http.ask(Enrolled, "POST", "/v1/enrolments", request)

    def fetch_manifest(self, analysis: str, token: str) -> bytes:
        with self._connect(token) as http:
            return _envelope(http, http.exchange("GET", f"/v1/analyses/{analysis}/manifest"))

    def send_release(self, analysis: str, release: bytes) -> bytes:
        """Return the receipt."""
        with self._connect() as http:
            route = f"/v1/analyses/{analysis}/submissions"
            return _envelope(http, http.exchange("POST", route, release))

    def _connect(self, token: str | None = None) -> closing[Transport]:
        http = Transport(self._url, token)
        if not (http.is_encrypted or http.is_loopback or self._allow_http):
            http.close()
            raise InputError(
                f"{http.url} is plain HTTP, which others on the network can read. Use https, or "
                "pass --allow-http on a network that you trust.",
                code="insecure_url",
            )
        return closing(http)


def _envelope(http: Transport, answer: bytes) -> bytes:
    http.parse(Envelope, answer)  # so that a proxy's page counts as an outage, not as a forgery
    return answer
