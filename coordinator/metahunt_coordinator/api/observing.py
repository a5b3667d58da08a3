"""Gives each request an id, a log line and a place in the metrics."""

import logging
import re
import secrets
import time
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metahunt.errors import MetaHuntError
from metahunt_coordinator.api.metrics import Metrics
from metahunt_coordinator.api.problems import problem
from metahunt_coordinator.logs import request_id

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
log = logging.getLogger(__name__)


def observe(app: ASGIApp, metrics: Metrics) -> ASGIApp:
    async def observed(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        identity = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        started, status, earlier = time.perf_counter(), 0, request_id.set(identity)

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", identity.encode())]
            await send(message)

        try:
            await app(scope, receive, labelled)
        except Exception:
            log.exception("The request met an unexpected error.")
            if not status:
                cause = (
                    "The coordinator met an unexpected error. Its admin can find it in the log "
                    f"under the request id {identity}."
                )
                await problem(MetaHuntError(cause))(scope, receive, labelled)
        finally:
            _report(scope, status, time.perf_counter() - started, metrics)
            request_id.reset(earlier)
        return None

    return observed


def _report(scope: Scope, status: int, seconds: float, metrics: Metrics) -> None:
    # Labels come from short fixed lists, or callers could make the metrics grow without end.
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    metrics.requests.labels(method, route, status).inc()
    metrics.seconds.labels(route).observe(seconds)
    state = scope.get("state", {})
    fields = {
        "method": method,
        "path": scope["path"][:200],
        "status": status,
        "code": state.get("code"),
        "milliseconds": round(1000 * seconds, 1),
        "address": (scope.get("client") or [None])[0],
        "caller": state.get("caller"),
    }
    log.info("Request answered.", extra={"fields": fields})
