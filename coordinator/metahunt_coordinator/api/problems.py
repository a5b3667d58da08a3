"""Every failure as RFC 9457 problem details."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from metahunt.errors import (
    InputError,
    MetaHuntError,
    NotFoundError,
    TooLargeError,
    UnreachableError,
)
from metahunt.protocol.api import Problem
from metahunt.support.validation import describe
from metahunt_coordinator.store.database import STORAGE_FAILURES, cause_of

MEDIA_TYPE = "application/problem+json"
FAILURES = (
    MetaHuntError,
    RequestValidationError,
    HTTPException,
    ClientDisconnect,
    *STORAGE_FAILURES,
)
log = logging.getLogger(__name__)


def answer_failures(app: FastAPI) -> None:
    for kind in FAILURES:
        app.add_exception_handler(kind, _answer)


def problem(
    error: MetaHuntError, status: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    status, headers = status or error.status, dict(headers or {})
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if "retry_after" in error.facts:
        headers["Retry-After"] = str(error.facts["retry_after"])
    fields = Problem(title=HTTPStatus(status).phrase, status=status, detail="", code=error.code)
    # The detail may quote what a caller sent, which need not be valid Unicode; json escapes it.
    body = json.dumps(fields.model_dump() | {"detail": str(error)} | error.facts)
    return Response(body, status, headers, MEDIA_TYPE)


async def _answer(request: Request, failure: Exception) -> Response:
    error = translate(request, failure)
    if isinstance(failure, HTTPException):
        return problem(error, failure.status_code, failure.headers)
    return problem(error)


def translate(request: Request, failure: Exception) -> MetaHuntError:
    """Turn one of the FAILURES into the error to report, and note its code for the log."""
    error = _as_error(failure)
    request.state.code = error.code
    return error


def _as_error(failure: Exception) -> MetaHuntError:
    match failure:
        case MetaHuntError():
            return failure
        case RequestValidationError(body=bytes()):
            return InputError('The body must be JSON. Send "Content-Type: application/json".')
        case RequestValidationError():
            return InputError(f"The request is not valid. {describe(failure.errors())}")
        case HTTPException(status_code=404):  # clients of 0.2.0 know it by its first sentence
            text = "There is no such route. See /docs for those that exist."
            return NotFoundError(text, unknown_route=1)
        case HTTPException(status_code=413):
            return TooLargeError(failure.detail)
        case HTTPException():
            return InputError(f"{failure.detail}. See /docs for what this route takes.")
        case ClientDisconnect():
            return InputError("The connection closed before the body had arrived. Send it again.")
    log.error("The database failed: %s.", cause_of(failure))
    return UnreachableError(
        "The coordinator cannot use its database, so it cannot confirm this request. Send it "
        "again, and tell the coordinator's admin if this lasts.",
        code="storage_unavailable",
    )
