"""Refuses an oversized body, whether it declares its length or streams."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BYTES = 32 * 2**20


def limit_body(app: ASGIApp) -> ASGIApp:
    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def counting() -> Message:
            nonlocal received
            _check(int(Headers(scope=scope).get("content-length", 0)))
            message = await receive()
            received += len(message.get("body", b""))
            _check(received)
            return message

        await app(scope, counting if scope["type"] == "http" else receive, send)

    return limited


def _check(size: int) -> None:
    if size > MOST_BYTES:
        # FastAPI lets only this kind of exception out of its reading of a body.
        raise HTTPException(413, f"The body is over {MOST_BYTES // 2**20} MiB. Use a smaller grid.")
