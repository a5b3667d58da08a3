"""HTTP to a coordinator, with every failure turned into one of this project's errors."""

import os
import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from ipaddress import ip_address
from pathlib import Path
from time import sleep
from typing import Any, TypeVar

import httpx
import truststore
from pydantic import BaseModel, ValidationError

from metahunt.client.proxies import proxy_for
from metahunt.errors import (
    AuthenticationError,
    InputError,
    RateLimitError,
    UnreachableError,
    error_for,
)
from metahunt.protocol.api import Problem
from metahunt.support.files import read_bytes
from metahunt.support.text import decode

Answer = TypeVar("Answer", bound=BaseModel)
Result = TypeVar("Result")
# truststore passes on the code of whichever system checked the certificate.
_OUT_OF_DATE = (
    *(9, 10),  # OpenSSL: not yet valid, expired
    0x800B0101,  # Windows: CERT_E_EXPIRED, for both
    *(-67819, -67818),  # macOS: errSecCertificateNotValidYet, errSecCertificateExpired
)
_OTHER_HOST = (
    *(62, 64),  # OpenSSL: another name, another IP address
    0x800B010F,  # Windows: CERT_E_CN_NO_MATCH
    -67602,  # macOS: errSecHostNameMismatch
)
_CERTIFICATE = "-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----"
# Up to 0.2.0 a coordinator sends no `unknown_route`, so its words are all there is to go by.
_NO_ROUTE_IN_OLDER_WORDS = "There is no such route."
_OLDER = (
    "There is no such route. The coordinator is probably of an older version than this program: "
    "ask its admin to upgrade it. Otherwise, check the path in its address."
)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8


class Transport:
    """A connection to the coordinator at `url`.

    It trusts the system's certificates, those in `ca_pem`, and those in the files that
    METAHUNT_CA_FILE and SSL_CERT_FILE name. A `carrier` takes the network's place.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        timeout: float = 60,
        ca_pem: str | None = None,
        carrier: httpx.BaseTransport | None = None,
    ) -> None:
        address = _parse(url)
        self.url = str(address).rstrip("/")
        self.is_loopback = _is_loopback(address.host)
        self.is_encrypted = address.scheme == "https"
        # Fixed headers, so that a request tells nothing about the machine that sends it.
        headers = {"Accept-Encoding": "identity", "User-Agent": "metahunt"}
        if token is not None:
            token = token.strip()
            if not (token.isascii() and token.isprintable() and token):
                raise AuthenticationError("The token is empty or garbled. Copy it again.")
            headers["Authorization"] = f"Bearer {token}"
        # A proxy cannot reach this machine's loopback.
        self._proxy = None if self.is_loopback else proxy_for(address)
        is_proxy_encrypted = (self._proxy or "").lower().startswith("https:")
        named = _named_certificates() if self.is_encrypted or is_proxy_encrypted else ()
        trusted = _trusting(ca_pem, *named)
        try:
            to_proxy = trusted if is_proxy_encrypted else None
            self._http = httpx.Client(
                base_url=self.url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=10),
                verify=trusted,
                proxy=httpx.Proxy(self._proxy, ssl_context=to_proxy) if self._proxy else None,
                trust_env=False,
                transport=carrier,
            )
        except (ValueError, ImportError, httpx.InvalidURL):  # their words may hold a password
            raise InputError(
                "A proxy variable (HTTPS_PROXY, HTTP_PROXY or ALL_PROXY) is not usable. "
                "Give a proxy as http://user:password@host:port. For a SOCKS proxy, first run: "
                'pip install "httpx[socks]"',
                code="invalid_url",
            ) from None

    def close(self) -> None:
        self._http.close()

    def exchange(
        self, method: str, path: str, body: bytes | BaseModel | None = None, **query: Any
    ) -> bytes:
        """Return the body of a successful answer."""
        if isinstance(body, BaseModel):
            body = _as_json(body)
        headers = {} if body is None else {"Content-Type": "application/json"}
        params = {name: value for name, value in query.items() if value is not None}
        try:
            response = self._http.request(
                method, path, content=body, headers=headers, params=params
            )
        except httpx.RequestError as error:
            failure = self._unreachable(error)
            if method == "POST" and isinstance(error, httpx.ReadTimeout):
                failure.facts["still_at_work"] = 1
            raise failure from None
        if response.is_success:
            return response.content
        try:
            problem = Problem.model_validate_json(response.content)
        except ValidationError:
            raise self._stranger(f"HTTP status {response.status_code}") from None
        extra = problem.model_extra or {}
        facts = {name: value for name, value in extra.items() if isinstance(value, int)}
        is_older = "unknown_route" in facts or problem.detail.startswith(_NO_ROUTE_IN_OLDER_WORDS)
        detail = _OLDER if is_older else problem.detail
        raise error_for(response.status_code, problem.code, detail, facts)

    def ask(
        self,
        kind: type[Answer],
        method: str,
        path: str,
        body: bytes | BaseModel | None = None,
        **query: Any,
    ) -> Answer:
        """Return a successful answer, parsed."""
        return self.parse(kind, self.exchange(method, path, body, **query))

    def parse(self, kind: type[Answer], answer: bytes) -> Answer:
        try:
            return kind.model_validate_json(answer)
        except ValidationError:
            raise self._stranger("an unexpected page") from None

    def _unreachable(self, error: httpx.RequestError) -> UnreachableError:
        if fault := _certificate_fault(error):
            return UnreachableError(
                f"The certificate of {self.url} {fault}", code="untrusted_certificate"
            )
        cause = str(error).rstrip(".") or type(error).__name__
        remedy = "Check the address and that the coordinator is running"
        variables = ("https_proxy" if self.is_encrypted else "http_proxy", "all_proxy")
        proxies = [name for name, own in os.environ.items() if own and name.lower() in variables]
        if isinstance(error, httpx.ProxyError):
            cause = f"the proxy answered {cause}"
            remedy = "Check the proxy's user and password, and that it lets this address through"
        elif self._proxy:
            source = proxies[0] if proxies else "the system's settings"
            remedy += f", and the proxy in {source}"
        return UnreachableError(
            f"Cannot reach the coordinator at {self.url}: {cause}. {remedy}, then try again."
        )

    def _stranger(self, answer: str) -> UnreachableError:
        return UnreachableError(
            f"{self.url} answered with {answer}, not as a MetaHunt coordinator would. Check the "
            "address (http or https too) and any proxy in between, then try again."
        )


def with_retries(send: Callable[[], Result], retries: int) -> Result:
    """Outlast a short outage, or a limit on the rate. Any other refusal would only come again."""
    for attempt in range(retries):
        try:
            return send()
        except RateLimitError as error:
            if error.code != RateLimitError.code:
                raise
            sleep(min(error.facts.get("retry_after", 1), 60))
        except UnreachableError as error:
            if "still_at_work" in error.facts:  # asking again would only double its work
                raise
            sleep(min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE))
    return send()


def _as_json(body: BaseModel) -> bytes:
    try:
        return body.model_dump_json(exclude_unset=True).encode()
    except ValueError:
        text = "Some text given is not valid Unicode. Type or save it as UTF-8."
        raise InputError(text) from None


def _parse(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        address = httpx.URL(url.strip())
        address.host.encode("idna")
        plain = not (address.userinfo or address.query or address.fragment)
        port = address.port or 0
        if address.scheme in ("http", "https") and address.host and plain and 0 <= port < 2**16:
            return address
    raise InputError(
        "The coordinator's URL is not valid. Give it whole and without a password, such as "
        "https://hub.example.org or http://127.0.0.1:8000.",
        code="invalid_url",
    )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_certificates(path: Path) -> str:
    """Return a CA's certificates as PEM. Windows also exports them in DER, or as UTF-16."""
    raw = read_bytes(path)
    blocks = re.findall(_CERTIFICATE, decode(raw) or raw.decode("latin-1"), re.DOTALL)
    pem = "\n".join(blocks) or ssl.DER_cert_to_PEM_cert(raw)
    try:
        _trusting(pem)
    except (ssl.SSLError, TypeError, ValueError):
        raise InputError(
            f"{path} holds no certificate. Give the CA's certificate, in PEM or DER.",
            code="unreadable_file",
        ) from None
    return pem


def _named_certificates() -> Iterator[str]:
    if own := os.environ.get("METAHUNT_CA_FILE"):
        yield read_certificates(Path(own))
    if general := os.environ.get("SSL_CERT_FILE"):
        with suppress(InputError):  # it is set for other programs too, which pass over a bad one
            yield read_certificates(Path(general))


@cache
def _trusting(*extra: str | None) -> ssl.SSLContext:
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for pem in filter(None, extra):
        context.load_verify_locations(cadata=pem)
    return context


def _certificate_fault(error: BaseException | None) -> str | None:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    if error is None:
        return None
    code = getattr(error, "verify_code", None)
    if code in _OUT_OF_DATE:
        return (
            f"is not valid at this machine's time, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. If that "
            "is wrong, set the clock. Otherwise the coordinator's admin must renew the certificate."
        )
    if code in _OTHER_HOST:
        return "is for another host. Use the address that the coordinator's admin gave."
    return (
        "is not from an authority that this machine trusts. If the coordinator or your proxy uses "
        "a private CA, name its certificate in METAHUNT_CA_FILE, or at a site in `ca_file`."
    )
