"""A browser's session, kept in an encrypted cookie so that any server of the coordinator reads it.

The cookie holds the user's token, which is checked on every request, and a nonce that forms repeat.
"""

import base64
import secrets
from dataclasses import dataclass, field
from datetime import timedelta

from cryptography.fernet import Fernet, InvalidToken
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from fastapi import Request, Response
from sqlalchemy import delete

from metahunt.errors import ForbiddenError
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import EndedSession, now

LIFETIME = 12 * 3600
_HANDED, _HANDED_FOR = "metahunt_handed_over", 3600


@dataclass(frozen=True, repr=False)
class Session:
    """`token` is empty until the user signs in."""

    token: str = ""
    nonce: str = field(default_factory=lambda: secrets.token_hex(16))


def prefix_of(request: Request) -> str:
    """Return the path that the browser sees before each of the dashboard's own."""
    return str(request.scope.get("root_path", ""))


def read_session(request: Request) -> Session | None:
    nonce, token = _unseal(request, _cookie_name(request.app.state.coordinator), LIFETIME)
    return Session(token, nonce) if nonce else None


def write_session(request: Request, response: Response, session: Session) -> None:
    name = _cookie_name(request.app.state.coordinator)
    _seal(request, response, name, f"{session.nonce} {session.token}", "")


def hand_over(request: Request, response: Response, path: str, secret: str) -> None:
    """Let this session see a new secret at `path`. The coordinator keeps only its digest."""
    session = read_session(request) or Session()
    _seal(request, response, _HANDED, f"{session.nonce} {secret}", path, _HANDED_FOR)


def handed_over(request: Request) -> str | None:
    nonce, secret = _unseal(request, _HANDED, _HANDED_FOR)
    return secret if (session := read_session(request)) and session.nonce == nonce else None


def _unseal(request: Request, name: str, lifetime: int) -> tuple[str, str]:
    cipher = _cipher(request.app.state.coordinator)
    try:
        nonce, _, rest = cipher.decrypt(request.cookies.get(name, ""), lifetime).partition(b" ")
    except (InvalidToken, ValueError):
        return "", ""
    return nonce.decode(), rest.decode()


def _seal(
    request: Request, response: Response, name: str, text: str, path: str, age: int | None = None
) -> None:
    sealed = _cipher(request.app.state.coordinator).encrypt(text.encode())
    # A proxy that ends TLS may not say so, but a browser that posts a form names its origin.
    origin = request.headers.get("origin", "")
    response.set_cookie(
        name,
        sealed.decode(),
        max_age=age,
        path=prefix_of(request) + path or "/",  # other applications on the host must not be sent it
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https" or origin.startswith("https://"),
    )


def signed_in_token(request: Request) -> str | None:
    """Return the session's token, unless it was signed out: someone may have copied the cookie."""
    if not ((session := read_session(request)) and session.token):
        return None
    with request.app.state.coordinator.db.reading() as stored:
        return None if stored.get(EndedSession, session.nonce) else session.token


def end_session(request: Request, response: Response) -> None:
    if (session := read_session(request)) and session.token:
        lapsed = EndedSession.ended_at < now() - timedelta(seconds=2 * LIFETIME)
        with request.app.state.coordinator.db.writing() as stored:
            stored.execute(delete(EndedSession).where(lapsed))
            stored.merge(EndedSession(nonce=session.nonce, ended_at=now()))
    write_session(request, response, Session())


def check_form(request: Request, given: str) -> None:
    """Refuse a form that another site made the browser send."""
    session = read_session(request)
    is_own = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    if not (is_own and session and secrets.compare_digest(session.nonce.encode(), given.encode())):
        raise ForbiddenError(
            "This form has expired, or did not come from this dashboard, so nothing was done. "
            "Allow cookies, load the page again, and send it from there."
        )


def _cookie_name(coordinator: Coordinator) -> str:
    # Cookies ignore ports, and two coordinators may share a host.
    return f"metahunt_{coordinator.fingerprint[-8:]}"


def _cipher(coordinator: Coordinator) -> Fernet:
    derivation = HKDF(SHA256(), length=32, salt=None, info=b"metahunt dashboard session v1")
    return Fernet(base64.urlsafe_b64encode(derivation.derive(coordinator.key.private_bytes_raw())))
