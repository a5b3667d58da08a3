"""Everything that a site can say to the coordinator. None of these requests can hold a row.

No other module of this package reaches the coordinator, and this one imports nothing that reads
rows. import-linter enforces both.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from metahunt.client.transport import Answer, Transport, read_certificates, with_retries
from metahunt.errors import InputError
from metahunt.protocol import api
from metahunt.protocol.documents.release import Kind
from metahunt.protocol.documents.uploads import ROUTES
from metahunt.protocol.envelope import Envelope


@dataclass(frozen=True)
class Uplink:
    url: str
    allow_http: bool
    ca_pem: str | None = field(default=None, repr=False)

    @classmethod
    def to(cls, url: str, allow_http: bool, ca_file: Path | None) -> "Uplink":
        return cls(url, allow_http, read_certificates(ca_file) if ca_file else None)

    def coordinator(self) -> api.CoordinatorInfo:
        with self._connect() as http:
            return http.ask(api.CoordinatorInfo, "GET", "/v1/coordinator")

    def enrol(self, request: api.EnrolmentRequest) -> api.Enrolled:
        with self._connect() as http:
            return http.ask(api.Enrolled, "POST", "/v1/enrolments", request)

    def renew_token(self, site: str, renewal: bytes) -> None:
        with self._connect() as http:
            http.ask(api.Renewed, "POST", f"/v1/sites/{site}/token", renewal)

    def rotate_key(self, site: str, request: api.RotationRequest) -> str:
        """Return the fingerprint of the key that the coordinator now holds."""
        with self._connect() as http:
            route = f"/v1/sites/{site}/key"
            return http.ask(api.SiteStatus, "POST", route, request).key_fingerprint

    def fetch_manifest(self, analysis: str, token: str, even_if_replaced: bool = False) -> bytes:
        with self._connect(token) as http:
            route = f"/v1/analyses/{analysis}/manifest"
            answer = http.exchange("GET", route, even_if_replaced=even_if_replaced or None)
            return _envelope(http, answer)

    def upload(self, analysis: str, kind: Kind, envelope: bytes) -> bytes:
        """Return the receipt."""
        route = f"/v1/analyses/{analysis}/{ROUTES[kind]}"
        with self._connect() as http:
            return _envelope(http, http.exchange("POST", route, envelope))

    def offer(self, site: str, envelope: bytes) -> None:
        with self._connect() as http:
            http.ask(api.Offered, "POST", f"/v1/sites/{site}/offer", envelope)

    def entrusted(self, site: str, token: str) -> list[api.TotalsStatus]:
        return list(self._every(api.TotalsStatus, f"/v1/sites/{site}/totals", token))

    def own_analyses(self, site: str, token: str) -> list[api.OwnAnalysis]:
        return list(self._every(api.OwnAnalysis, f"/v1/sites/{site}/analyses", token))

    def given_back(self, site: str, analysis: str, what: str, token: str) -> bytes:
        with self._connect(token) as http:
            return http.exchange("GET", f"/v1/sites/{site}/analyses/{analysis}/{what}")

    def contributions(self, analysis: str, token: str) -> Iterator[api.HeldContribution]:
        return self._every(api.HeldContribution, f"/v1/analyses/{analysis}/contributions", token)

    def select(self, analysis: str, envelope: bytes) -> api.Counts:
        with self._connect() as http:
            return http.ask(api.Counts, "POST", f"/v1/analyses/{analysis}/selection", envelope)

    def open_totals(self, analysis: str, envelope: bytes) -> None:
        with self._connect() as http:
            http.ask(api.TotalsStatus, "POST", f"/v1/analyses/{analysis}/opening", envelope)

    def _every(self, kind: type[Answer], route: str, token: str) -> Iterator[Answer]:
        """One page is held at a time."""
        page_kind: type[api.Page[Answer]] = api.Page[kind]  # type: ignore[valid-type]
        after: str | None = ""
        with self._connect(token) as http:
            while after is not None:
                page = with_retries(partial(http.ask, page_kind, "GET", route, after=after), 3)
                yield from page.items
                after = page.next

    def _connect(self, token: str | None = None) -> closing[Transport]:
        http = Transport(self.url, token, ca_pem=self.ca_pem)
        if not (http.is_encrypted or http.is_loopback or self.allow_http):
            http.close()
            raise InputError(
                f"{http.url} is plain HTTP, which others on the network can read. Use https, or "
                "set `allow_http` on a network that you trust.",
                code="insecure_url",
            )
        return closing(http)


def _envelope(http: Transport, answer: bytes) -> bytes:
    http.parse(Envelope, answer)  # so that a proxy's page counts as an outage, not as a forgery
    return answer
