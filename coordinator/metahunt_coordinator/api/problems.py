"""Every failure as RFC 9457 problem details."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException

from metahunt.errors import (
    InputError,
    MetaHuntError,
    NotFoundError,
    TooLargeError,
    UnreachableError,
)
from metahunt.protocol.api import Problem
from metahunt.validation import describe

MEDIA_TYPE = "application/problem+json"
log = logging.getLogger(__name__)


def answer_failures(app: FastAPI) -> None:
    kinds = (MetaHuntError, RequestValidationError, HTTPException, OperationalError, Exception)
    for kind in kinds:
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, failure: Exception) -> Response:
    error = _translate(request, failure)
    status = error.status
    headers: Mapping[str, str] | None = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    if isinstance(failure, HTTPException):
        status, headers = failure.status_code, failure.headers
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail="", code=error.code)
    # The detail may quote what a caller sent, which need not be valid Unicode; json escapes it.
    body = json.dumps(problem.model_dump() | {"detail": str(error)} | error.facts)
    return Response(body, status, headers, MEDIA_TYPE)


def _translate(request: Request, failure: Exception) -> MetaHuntError:
    match failure:
        case MetaHuntError():
            return failure
        case RequestValidationError(body=bytes()):
            return InputError('The body must be JSON. Send "Content-Type: application/json".')
        case RequestValidationError():
            return InputError(f"The request is not valid. {describe(failure.errors())}")
        case HTTPException(status_code=404):
            return NotFoundError("There is no such route. See /docs for those that exist.")
        case HTTPException(status_code=413):
            return TooLargeError(failure.detail)
        case HTTPException():
            return InputError(f"{failure.detail}. See /docs for what this route takes.")
        case OperationalError():
            log.error("The database failed during %s: %s", request.url.path, failure.orig)
            return UnreachableError(
                "The coordinator cannot use its database, and stored nothing of this request. "
                "Try again, and tell its admin if this lasts.",
                code="storage_unavailable",
            )
    return MetaHuntError(
        "The coordinator met an unexpected error. Its admin can see it in the log."
    )
