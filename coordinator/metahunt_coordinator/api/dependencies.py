"""What routes ask for: the coordinator, the caller, a page of a list, or the raw body."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import STAFF, Caller, Role, authenticate
from metahunt_coordinator.store.paging import Window

BEARER = HTTPBearer(auto_error=False)
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(BEARER)]


def coordinator_of(request: Request) -> Coordinator:
    coordinator: Coordinator = request.app.state.coordinator
    return coordinator


def caller_of(
    request: Request, bearer: Bearer, roles: tuple[Role, ...], version: str | None = None
) -> Caller:
    token = bearer.credentials if bearer else None
    caller = authenticate(coordinator_of(request), token, _address(request), roles, version)
    request.state.caller = str(caller)
    return caller


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _one_of(*roles: Role) -> Any:
    def caller(request: Request, bearer: Bearer) -> Caller:
        return caller_of(request, bearer, roles)

    return Depends(caller)


async def _coordinator(request: Request) -> Coordinator:
    return coordinator_of(request)


async def _attempt(request: Request) -> AsyncIterator[Coordinator]:
    with coordinator_of(request).rates.attempt(_address(request)):
        yield coordinator_of(request)


async def _window(
    after: Annotated[str, Query(description="The `next` of the previous page.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Window:
    return Window(after, limit)


async def _body(request: Request) -> bytes:
    return await request.body()


Hub = Annotated[Coordinator, Depends(_coordinator)]
# For a route that a signature authenticates: a refusal counts against the caller's address.
GuardedHub = Annotated[Coordinator, Depends(_attempt)]
Admin = Annotated[Caller, _one_of(Role.ADMIN)]
Analyst = Annotated[Caller, _one_of(*STAFF)]
Member = Annotated[Caller, _one_of(*Role)]
Paged = Annotated[Window, Depends(_window)]
RawBody = Annotated[bytes, Depends(_body)]
