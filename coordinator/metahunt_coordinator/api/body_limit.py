"""Refuses a body that is too large, declared or streamed, or JSON that is too deep."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metahunt.errors import TooLargeError
from metahunt.support.validation import check_json_size


def limit_body(app: ASGIApp, most_mib: int) -> ASGIApp:
    def check(size: int) -> None:
        if size > most_mib * 2**20:
            raise TooLargeError(f"The body is over {most_mib} MiB. Use a smaller grid.")

    async def limited(scope: Scope, receive: Receive, send: Send) -> None:
        body = bytearray()

        async def checked() -> Message:
            headers = Headers(scope=scope)
            try:
                check(int(headers.get("content-length", 0)))
                message = await receive()
                body.extend(message.get("body", b""))
                check(len(body))
                route = scope["path"].removeprefix(scope.get("root_path", ""))
                if "/v1/" in route and not message.get("more_body"):
                    check_json_size(bytes(body))
                    body.clear()
            except TooLargeError as error:
                # FastAPI lets only this kind of exception out of its reading of a body.
                raise HTTPException(413, str(error)) from None
            return message

        await app(scope, checked if scope["type"] == "http" else receive, send)

    return limited
