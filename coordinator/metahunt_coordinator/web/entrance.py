"""What needs no token: the front page, signing in and out, and the pages' assets."""

import re
from typing import Annotated

from fastapi import Form, Request, Response

from metahunt.errors import AuthenticationError, ForbiddenError
from metahunt.report import serving
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.api.dependencies import Hub, Paged
from metahunt_coordinator.web.pages import (
    OWN_FORM,
    identify,
    page_router,
    render,
    see,
    sign_in_page,
)
from metahunt_coordinator.web.session import Session, end_session, signed_in_token, write_session

router = page_router()
# Anything looser, such as //host or /\host, would let a link send a user to another server.
_OWN_PATH = re.compile(r"/(\w[\w./~%+=&?*-]*)?", re.ASCII)


@router.get("/")
def front_page(request: Request, window: Paged, hub: Hub) -> Response:
    if not (token := signed_in_token(request)):
        return sign_in_page(request, 200, None, "/")
    user = identify(request, token)
    return render(request, "analyses", page=publishing.list_analyses(hub, window, user))


@router.post("/sign-in", dependencies=OWN_FORM)
def sign_in(
    request: Request, token: Annotated[str, Form()] = "", then: Annotated[str, Form()] = "/"
) -> Response:
    then, token = then if _OWN_PATH.fullmatch(then) else "/", token.strip()
    if not token:
        return sign_in_page(request, 401, "Paste your token first.", then)
    try:
        identify(request, token)
    except (AuthenticationError, ForbiddenError) as error:
        return sign_in_page(request, error.status, str(error), then)
    write_session(request, response := see(request, then), Session(token))
    return response


@router.post("/sign-out", dependencies=OWN_FORM)
def sign_out(request: Request) -> Response:
    end_session(request, response := see(request, "/"))
    return response


@router.get("/assets/{name}")
def asset(name: serving.Asset) -> Response:
    content, media_type = serving.asset(name)
    return Response(content, headers={"Cache-Control": "max-age=600"}, media_type=media_type)
