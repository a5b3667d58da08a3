"""What routes ask for: the coordinator, the caller, a page of a list, or the raw body."""

from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.paging import Window
from metahunt_coordinator.tokens import Caller, Role, authenticate


async def _coordinator(request: Request) -> Coordinator:
    coordinator: Coordinator = request.app.state.coordinator
    return coordinator


Hub = Annotated[Coordinator, Depends(_coordinator)]
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _one_of(*roles: Role) -> Any:
    def caller(hub: Hub, bearer: _Bearer) -> Caller:
        return authenticate(hub, bearer.credentials if bearer else None, roles)

    return Depends(caller)


async def _window(
    after: Annotated[str, Query(description="The `next` of the previous page.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 200,
) -> Window:
    return Window(after, limit)


async def _body(request: Request) -> bytes:
    return await request.body()


Admin = Annotated[Caller, _one_of(Role.ADMIN)]
Analyst = Annotated[Caller, _one_of(Role.ADMIN, Role.ANALYST)]
Member = Annotated[Caller, _one_of(*Role)]
Paged = Annotated[Window, Depends(_window)]
RawBody = Annotated[bytes, Depends(_body)]
