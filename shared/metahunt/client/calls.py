"""Calls to the coordinator that outlast a short outage, follow pages, and check signatures."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from metahunt.client.frames import Rows
from metahunt.client.transport import Answer, Transport, with_retries
from metahunt.errors import AuthenticationError
from metahunt.protocol import api
from metahunt.protocol.envelope import Envelope, Signed
from metahunt.protocol.keys import decode_public_key
from metahunt.support.files import read_text


@dataclass(frozen=True)
class Calls:
    http: Transport
    retries: int

    def exchange(
        self, method: str, path: str, body: BaseModel | None = None, **query: Any
    ) -> bytes:
        return with_retries(lambda: self.http.exchange(method, path, body, **query), self.retries)

    def ask(
        self,
        kind: type[Answer],
        method: str,
        path: str,
        body: BaseModel | None = None,
        **query: Any,
    ) -> Answer:
        return with_retries(lambda: self.http.ask(kind, method, path, body, **query), self.retries)

    def signed(self, kind: type[Signed], path: str) -> Signed:
        key = decode_public_key(self.ask(api.CoordinatorInfo, "GET", "/v1/coordinator").public_key)
        return kind.verified(self.ask(Envelope, "GET", path).as_bytes(), key)

    def every(self, kind: type[Answer], path: str) -> Rows[Answer]:
        page_kind: type[api.Page[Answer]] = api.Page[kind]  # type: ignore[valid-type]
        items = Rows(kind, (page := self.ask(page_kind, "GET", path)).items)
        while page.next is not None:
            items += (page := self.ask(page_kind, "GET", path, after=page.next)).items
        return items


def token_from_environment() -> str:
    token = os.environ.get("METAHUNT_TOKEN")
    if not token and (file := os.environ.get("METAHUNT_TOKEN_FILE")):
        token = read_text(Path(file))
    if not token:
        raise AuthenticationError(
            "No token was given. Set METAHUNT_TOKEN; the first one is in admin.token in the "
            "coordinator's home."
        )
    return token
