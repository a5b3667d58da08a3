"""The pages that a browser sees."""

from fastapi import FastAPI
from fastapi.responses import HTMLResponse

_ENTRANCE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>MetaHunt coordinator</title>
<h1>MetaHunt coordinator</h1><p>It is running. See the <a href="docs">API reference</a>.</p></html>
"""


def add_pages(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def entrance() -> HTMLResponse:
        return HTMLResponse(_ENTRANCE)
