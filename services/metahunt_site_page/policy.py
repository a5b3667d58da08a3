"""The site's policy. The page can only tighten it, but for naming a trustee."""

from typing import Any

from fastapi import APIRouter, Response

from metahunt.errors import InputError
from metahunt.support.validation import validate
from metahunt.tables.numbers import parse_number
from metahunt_site.disclosure.policy import STRICTER_WHEN_LOWER, Policy
from metahunt_site_page import site_file
from metahunt_site_page.pages import Here, Site, Typed, render, see

router = APIRouter(prefix="/policy")
_NUMBERS = [name for name in Policy.model_fields if name != "trustees"]


@router.get("")
def policy_page(site: Here) -> Response:
    return _policy_page(site)


@router.post("")
def tighten(site: Here, typed: Typed) -> Response:
    with site.turn:
        now, changes, faults = site.config().policy, dict[str, Any](), {}
        for name in (name for name in _NUMBERS if name in typed):
            try:
                changes |= _tightened(now, name, typed[name])
            except InputError as error:
                faults[name] = str(error)
        if faults:
            return _policy_page(site, 422, typed=typed, faults=faults)
        with site_file.editing(site) as document:
            site_file.change(site_file.table_at(document, "policy"), changes)
    return see("/policy")


@router.post("/trustees")
def change_trustees(site: Here, typed: Typed) -> Response:
    if gone := typed.get("remove"):
        with site.turn, site_file.editing(site) as document:
            named = site_file.table_at(document, "policy").get("trustees", [])
            for own in [own for own in named if Policy(trustees=[own]).trustees == [gone]]:
                named.remove(own)
        return see("/policy")
    try:
        (given,) = validate(Policy, {"trustees": [typed.get("fingerprint", "")]}, "").trustees
    except InputError:
        fault = "A fingerprint has 64 digits and letters from a to f. Ask the trustee for it again."
        return _policy_page(site, 422, typed=typed, faults={"fingerprint": fault})
    name_trustee(site, given)
    return see("/policy")


def name_trustee(site: Site, fingerprint: str) -> None:
    with site.turn:
        if fingerprint not in site.config().policy.trustees:
            with site_file.editing(site) as document:
                table = site_file.table_at(document, "policy")
                table["trustees"] = table.get("trustees", [])
                table["trustees"].append(fingerprint)


def _tightened(now: Policy, name: str, text: str) -> dict[str, Any]:
    number, old = None if "," in text else parse_number(text, "."), getattr(now, name)
    if text and number is None:
        raise InputError("Write a number, such as 20.")
    if number == old:
        return {}
    is_limit = name in STRICTER_WHEN_LOWER
    if number is None or (old is not None and (number > old) == is_limit):
        raise InputError(
            f"That would loosen the policy. Give {old:g} or {'less' if is_limit else 'more'}."
        )
    change = {name: int(number) if number.is_integer() else number}
    validate(Policy, change, "This")
    return change


def _policy_page(site: Site, status: int = 200, **form: Any) -> Response:
    config = site.config()
    numbers = {name: getattr(config.policy, name) for name in _NUMBERS}
    typed = {
        name: "" if own is None else repr(own).removesuffix(".0") for name, own in numbers.items()
    }
    return render(
        site, "policy", status, config=config, **form | {"typed": typed | form.get("typed", {})}
    )
