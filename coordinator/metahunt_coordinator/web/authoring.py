"""Writing an analysis in a form: checking it, its dictionary and file, and publishing it."""

import tomllib
from typing import Any, Literal

import tomlkit
from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from metahunt.authoring import template
from metahunt.authoring.drafting import cautions_about, try_out
from metahunt.errors import ConflictError, InputError
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.names import Name
from metahunt.report.dictionary import render_dictionary
from metahunt.report.serving import STANDALONE
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.membership import sites
from metahunt_coordinator.store.paging import every
from metahunt_coordinator.web.analysis_form import LISTS, Reading, as_typed, rows_of
from metahunt_coordinator.web.downloads import attachment
from metahunt_coordinator.web.pages import OWN_FORM, Typed, User, page_router, render, see

router = page_router()
Start = Literal["trial", "survival", "rate", "mean", "effect"]


@router.get("/analyses")
def analysis_form(
    request: Request, hub: Hub, user: User, start: Start | None = None, copy: Name | None = None
) -> Response:
    typed = {"uncertainty": "true"}
    if start:
        typed = as_typed(Analysis.model_validate(tomllib.loads(template(start).decode())))
    if copy:
        manifest = publishing.manifest(hub, copy, user)
        typed = as_typed(manifest) | {"name": f"{copy[:62]}-2"}
        if manifest.grid.drawn:
            typed["grid.size"] = str(len(manifest.feature_points()))
        elif manifest.on_the_grid:
            typed["grid.of"] = copy
    return _form(request, hub, user, typed)


@router.post("/analyses", dependencies=OWN_FORM)
def use_form(request: Request, hub: Hub, user: User, typed: Typed) -> Response:
    if (action := typed.get("action", "check")) in LISTS:
        return _form(request, hub, user, typed, longer=action)
    reading, source = Reading(typed), typed.get("grid.of")
    grid = _own_grid(publishing.manifest(hub, source, user)) if source else None
    if not (analysis := reading.analysis(grid)):
        return _form(request, hub, user, typed, 422, faults=reading.faults)
    try:
        if action == "publish":
            publishing.publish(hub, analysis, user, typed.get("replaces") or None)
            return see(request, f"/analyses/{analysis.name}")
        manifest = try_out(analysis)
    except (InputError, ConflictError) as error:
        place = {"name_taken": "name", "invalid_name": "name", "no_trustee": "totals.trustee"}
        faults = {place.get(error.code, ""): str(error)}
        return _form(request, hub, user, typed, error.status, faults=faults)
    if action == "dictionary":
        return HTMLResponse(render_dictionary(manifest), headers=STANDALONE)
    if action == "toml":
        content = tomlkit.dumps(reading.document(grid)).encode()
        return attachment(f"{analysis.name}.toml", content, "application/toml")
    return _form(request, hub, user, typed, checked=manifest, cautions=cautions_about(manifest))


@router.get("/analyses/{name}/dictionary")
def dictionary_page(name: Name, hub: Hub, user: User) -> Response:
    return HTMLResponse(render_dictionary(publishing.manifest(hub, name, user)), headers=STANDALONE)


def _own_grid(manifest: Manifest) -> dict[str, Any]:
    """Return the analyst's points, without the copies for arms and times."""
    grid, step = manifest.grid, len(manifest.grid) // len(manifest.feature_points())
    points = {name: grid.points[name][::step] for name in manifest.features}
    return {"points": points} | ({"weights": grid.weights[::step]} if grid.weights else {})


def _form(
    request: Request,
    hub: Hub,
    user: User,
    typed: dict[str, str],
    status: int = 200,
    longer: str = "",
    **shown: Any,
) -> Response:
    rows = {kind: rows_of(typed, kind) for kind in LISTS}
    for kind, own in rows.items():
        own += [f"{kind}.{len(own)}"] * (kind == longer or not own)
    known = every(lambda window: publishing.list_analyses(hub, window, user))
    choices = {"trustees": sites.trustees(hub, user), "known": known}
    return render(
        request, "write", status, typed=typed, rows=rows, **choices | {"checked": None} | shown
    )
