"""The stylesheet, the one script, and the icon, all from the package."""

from importlib.resources import files
from typing import Literal

from fastapi import Response

from metahunt.report.layout import stylesheet
from metahunt_coordinator.web.pages import page_router

router = page_router()
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@router.get("/assets/{name}")
def asset(name: Literal["dashboard.css", "watch.js", "icon.svg"]) -> Response:
    content = files("metahunt_coordinator.web").joinpath("static", name).read_text("utf-8")
    kind = name.rpartition(".")[2]
    shared = stylesheet() if kind == "css" else ""
    headers = {"Cache-Control": "max-age=600"}
    return Response(shared + content, headers=headers, media_type=_TYPES[kind])
