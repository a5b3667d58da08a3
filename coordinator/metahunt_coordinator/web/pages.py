"""What every page needs: who is asking, a checked form, a template, and failures as pages."""

from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPAuthorizationCredentials

from metahunt.errors import (
    AuthenticationError,
    ForbiddenError,
    InputError,
    MetaHuntError,
    NotFoundError,
)
from metahunt.report.layout import templates
from metahunt.report.serving import HEADERS
from metahunt_coordinator.api.dependencies import caller_of
from metahunt_coordinator.api.problems import FAILURES, problem, translate
from metahunt_coordinator.membership import tokens
from metahunt_coordinator.web.session import (
    Session,
    check_form,
    prefix_of,
    read_session,
    signed_in_token,
    write_session,
)

_REFUSALS = {
    403: "This page is not for your account",
    404: "There is no such page",
    409: "This cannot be done now",
    422: "This cannot be answered",
}


class PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            try:
                response = await handle(request)
            except FAILURES as failure:
                response = _failure_page(request, _for_people(request, failure))
            for name, value in HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return handle_as_page


def page_router() -> APIRouter:
    return APIRouter(route_class=PageRoute)


def render(request: Request, template: str, status: int = 200, **context: Any) -> Response:
    known = read_session(request)
    session = known or Session()
    page = templates("metahunt_coordinator.web").get_template(f"{template}.html.jinja")
    user = getattr(request.state, "user", None)
    text = page.render(context, user=user, nonce=session.nonce, root=prefix_of(request))
    response = HTMLResponse(text, status)
    if not known:
        write_session(request, response, session)
    return response


def see(request: Request, path: str) -> Response:
    return RedirectResponse(prefix_of(request) + path, HTTPStatus.SEE_OTHER)


def sign_in_page(request: Request, status: int, message: str | None, then: str) -> Response:
    return render(request, "sign_in", status, message=message, then=then)


def identify(request: Request, token: str) -> tokens.Caller:
    bearer = HTTPAuthorizationCredentials(scheme="Bearer", credentials=token)
    user = request.state.user = caller_of(request, bearer, tokens.STAFF)
    return user


def _user(request: Request) -> tokens.Caller:
    if not (token := signed_in_token(request)):
        raise AuthenticationError("Sign in to see this page.")
    return identify(request, token)


def _own_form(request: Request, nonce: Annotated[str, Form()] = "") -> None:
    check_form(request, nonce)


async def _typed(request: Request) -> dict[str, str]:
    return {
        name: own.strip() for name, own in (await request.form()).items() if isinstance(own, str)
    }


def not_found(request: Request, failure: Exception) -> Response:
    """A browser that has lost its way gets a page, and a program gets the API's refusal."""
    error, path = translate(request, failure), request.url.path.removeprefix(prefix_of(request))
    if path.startswith("/v1/") or "text/html" not in request.headers.get("accept", ""):
        return problem(error)
    page = _failure_page(request, NotFoundError("Check the address, or start from the analyses."))
    page.headers.update(HEADERS)
    return page


def _for_people(request: Request, failure: Exception) -> MetaHuntError:
    error = translate(request, failure)
    if isinstance(failure, RequestValidationError):
        name = str(failure.errors()[0]["loc"][-1])
        wanted = "a number between 0 and 1, such as 0.05 for 95% intervals"
        fault = (
            f"must be {wanted}" if name == "alpha" else "has a value that this page does not know"
        )
        return InputError(f'In the address, "{name}" {fault}. Go back, and choose from the form.')
    if isinstance(error, ForbiddenError) and getattr(request.state, "user", None):
        return ForbiddenError(
            "An analyst sees the analyses that they published or were given. Only an admin sees "
            "invites, colleagues and the audit log. Ask the coordinator's admin for access."
        )
    return error


def _failure_page(request: Request, error: MetaHuntError) -> Response:
    if isinstance(error, AuthenticationError):
        path = request.url.path.removeprefix(prefix_of(request))
        here = f"{path}?{request.url.query}".rstrip("?")
        return sign_in_page(request, 401, str(error), here if request.method == "GET" else "/")
    is_known = error.status != 403 or getattr(request.state, "user", None)
    heading = _REFUSALS.get(error.status if is_known else 0, "This did not work")
    page = render(request, "failure", error.status, heading=heading, message=str(error))
    if "retry_after" in error.facts:
        page.headers["Retry-After"] = str(error.facts["retry_after"])
    return page


User = Annotated[tokens.Caller, Depends(_user)]
Typed = Annotated[dict[str, str], Depends(_typed)]
OWN_FORM = [Depends(_own_form)]
