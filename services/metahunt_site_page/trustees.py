"""A trustee's pages: offering, and the two steps of an opening, each shown before it is taken."""

from fastapi import APIRouter, Response

from metahunt.errors import MetaHuntError
from metahunt.protocol.keys import digest
from metahunt.protocol.names import Name
from metahunt_site import trustee
from metahunt_site.trustee.records import Records
from metahunt_site_page.pages import Here, Typed, render, see, typed_path

router = APIRouter(prefix="/trustee")


class _NotAgreedError(Exception):
    """Stops an opening before a step that the trustee has not seen."""


@router.get("")
def trustee_page(site: Here) -> Response:
    found = trustee.status(site.home) if Records(site.store).identity() else None
    return render(site, "trustee", found=found, home=site.home)


@router.post("")
def offer(site: Here) -> Response:
    with site.turn:
        trustee.offer(site.home)
    return see("/trustee")


@router.get("/{name}")
def after_reloading(name: Name) -> Response:
    return see("/trustee")


@router.post("/{name}")
def open_totals(name: Name, site: Here, typed: Typed) -> Response:
    def confirm(plan: trustee.Plan) -> None:
        if typed.get("agreed") != _seal(plan):
            raise _NotAgreedError(plan)

    roster = typed_path(typed["roster"]) if typed.get("roster") else None
    try:
        with site.turn:
            trustee.open_totals(
                site.home,
                name,
                roster=roster,
                accept_loss=bool(typed.get("accept_loss")),
                confirm=confirm,
            )
    except _NotAgreedError as stop:
        (plan,) = stop.args
        shown = {"plan": plan, "seal": _seal(plan), "is_locked": isinstance(plan, trustee.Opened)}
        return render(site, "opening", name=name, typed=typed, **shown)
    except MetaHuntError as error:
        shown = {"plan": None, "is_locked": False, "problem": error}
        return render(site, "opening", error.status, name=name, typed=typed, **shown)
    return see("/trustee")


def _seal(plan: trustee.Plan) -> str:
    return digest(repr(plan).encode())
