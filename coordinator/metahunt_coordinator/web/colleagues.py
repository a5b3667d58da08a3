"""An admin's colleagues: adding and removing them, and giving them analyses."""

from typing import Any

from fastapi import Request, Response

from metahunt.errors import ConflictError, InputError
from metahunt.protocol import api
from metahunt.protocol.names import Name, check_name
from metahunt.support.text import natural_key
from metahunt.support.validation import validate
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.membership import access
from metahunt_coordinator.store.paging import every
from metahunt_coordinator.web.pages import OWN_FORM, Typed, User, page_router, render, see
from metahunt_coordinator.web.session import hand_over, handed_over

router = page_router()
_HERE = "/invites/people"


@router.get(_HERE)
def colleagues_page(request: Request, hub: Hub, user: User) -> Response:
    return _colleagues_page(request, hub, user)


@router.post(_HERE, dependencies=OWN_FORM)
def add_colleague(request: Request, hub: Hub, user: User, typed: Typed) -> Response:
    taken = [own.name for own in _people(hub, user)]
    try:
        name = check_name(typed.get("name", ""))
        if name in taken:  # so that a form which is sent twice does not end the first token
            raise ConflictError(f'"{name}" is here already. Choose them below for a new token.')
        return _issue(request, hub, user, {"name": name, "role": typed.get("role", "analyst")})
    except (InputError, ConflictError) as error:
        return _colleagues_page(
            request, hub, user, error.status, typed=typed, faults={"name": error}
        )


@router.get(_HERE + "/{holder}")
def colleague_page(request: Request, holder: Name, hub: Hub, user: User) -> Response:
    person, given = access.person(hub, holder, user), access.grants(hub, user).get(holder, [])
    return render(
        request,
        "colleague",
        person=person,
        token=handed_over(request),
        analyses=every(lambda window: publishing.list_analyses(hub, window, user)),
        typed={f"a.{name}": "true" for name in given},
    )


@router.post(_HERE + "/{holder}", dependencies=OWN_FORM)
def change_colleague(
    request: Request, holder: Name, hub: Hub, user: User, typed: Typed
) -> Response:
    person, action = access.person(hub, holder, user), typed.get("action")
    if action in ("renew", "remove") and holder == user.name:
        raise ConflictError("That would sign you out for good. Ask another admin to do it.")
    if action == "renew":
        return _issue(request, hub, user, {"name": holder, "role": person.role})
    if action == "remove":
        access.revoke_token(hub, holder, user)
    else:
        given = set(access.grants(hub, user).get(holder, ()))
        ticked = {name.removeprefix("a.") for name in typed if name.startswith("a.")}
        for name in sorted(given ^ ticked):
            (access.grant if name in ticked else access.deny)(hub, name, holder, user)
    return see(request, _HERE)


def _issue(request: Request, hub: Hub, user: User, fields: dict[str, str]) -> Response:
    issued = access.issue_token(hub, validate(api.TokenRequest, fields, "The form"), user)
    response = see(request, path := f"{_HERE}/{issued.name}")
    hand_over(request, response, path, issued.token)
    return response


def _people(hub: Hub, user: User) -> list[api.TokenStatus]:
    people = every(lambda window: access.list_tokens(hub, window, user))
    return sorted(people, key=lambda own: natural_key(own.name))


def _colleagues_page(
    request: Request, hub: Hub, user: User, status: int = 200, **form: Any
) -> Response:
    people, grants = _people(hub, user), access.grants(hub, user)
    return render(request, "colleagues", status, people=people, grants=grants, **form)
