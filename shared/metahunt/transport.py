"""HTTP to a coordinator, with every failure turned into one of this project's errors."""

import ssl
from contextlib import suppress
from functools import cache
from ipaddress import ip_address
from typing import Any, TypeVar

import httpx
import truststore
from pydantic import BaseModel, ValidationError

from metahunt.errors import AuthenticationError, InputError, UnreachableError, error_for
from metahunt.protocol.api import Problem

Answer = TypeVar("Answer", bound=BaseModel)


class Transport:
    """A connection to the coordinator at `url`."""

    def __init__(self, url: str, token: str | None = None, timeout: float = 60) -> None:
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
        self._http = httpx.Client(
            base_url=self.url,
            headers=headers,
            timeout=httpx.Timeout(timeout, connect=10),
            verify=_system_certificates(),
            trust_env=not self.is_loopback,  # a proxy cannot reach this machine's loopback
        )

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
            cause = str(error).rstrip(".") or type(error).__name__
            raise UnreachableError(
                f"Cannot reach the coordinator at {self.url}: {cause}. "
                "Check the address and that the coordinator is running, then try again."
            ) from None
        if response.is_success:
            return response.content
        try:
            problem = Problem.model_validate_json(response.content)
        except ValidationError:
            raise self._stranger(f"HTTP status {response.status_code}") from None
        extra = problem.model_extra or {}
        facts = {name: value for name, value in extra.items() if isinstance(value, int)}
        raise error_for(response.status_code, problem.code, problem.detail, facts)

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

    def _stranger(self, answer: str) -> UnreachableError:
        return UnreachableError(
            f"{self.url} answered with {answer}, not as a MetaHunt coordinator would. Check the "
            "address (http or https too) and any proxy in between, then try again."
        )


def _as_json(body: BaseModel) -> bytes:
    try:
        return body.model_dump_json(exclude_unset=True).encode()
    except ValueError:
        raise InputError(
            "Some text given is not valid Unicode. Type or save it as UTF-8."
        ) from None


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


@cache
def _system_certificates() -> ssl.SSLContext:
    return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
