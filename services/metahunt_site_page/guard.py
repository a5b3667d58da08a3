"""Who may use the page: only the browser that was given its secret, and only from the page."""

import re
import secrets
from collections.abc import Awaitable, Callable

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from metahunt.report.serving import HEADERS
from metahunt_site_page.pages import failure_page

_LOOPBACK = re.compile(
    r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?"
)  # a tunnel may change the port
_REFUSAL = (
    "This page opens only by the address that `metahunt site page` printed, with its secret. "
    "Copy that whole address into your browser. It changes at every start."
)


class Guard:
    def __init__(self, port: int) -> None:
        self.secret, self.ticket = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
        self._cookie = f"metahunt_site_{port}"  # cookies ignore ports, and two pages may be open

    async def admit(
        self, request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        has_secret = _is_from_here(request) and self._takes(request.query_params.get("secret", ""))
        # Another program on this machine is the same site, so the cookie alone proves too little.
        is_own = request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        has_cookie = is_own and _is_same(request.cookies.get(self._cookie, ""), self.secret)
        if not (has_secret or (has_cookie and _is_from_here(request))):
            return PlainTextResponse(_REFUSAL, 403, HEADERS)
        try:
            response = await answer(request)
        except Exception as failure:  # its text may quote a cell, so it must not reach the server
            response = failure_page(request, failure)
        if has_secret:
            response.set_cookie(self._cookie, self.secret, httponly=True, samesite="strict")
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _takes(self, given: str) -> bool:
        if is_ticket := _is_same(given, self.ticket):
            self.ticket = secrets.token_urlsafe(32)
        return is_ticket or _is_same(given, self.secret)


def _is_from_here(request: Request) -> bool:
    own = f"http://{(host := request.headers.get('host', ''))}"
    return bool(_LOOPBACK.fullmatch(host)) and request.headers.get("origin", own) == own


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
