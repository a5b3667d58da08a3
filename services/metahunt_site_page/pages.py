"""What every page needs: the site, a form's fields, a template, and failures as pages."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.exceptions import HTTPException

from metahunt.errors import MetaHuntError, NotFoundError
from metahunt.report.layout import templates
from metahunt_site.config import Config, home_config, read_config
from metahunt_site.home import Home


@dataclass(frozen=True)
class Site:
    """`turn` is held while something is changed or sent, so that a second click waits."""

    home: Path
    config_file: Path | None
    turn: Lock = field(default_factory=Lock)

    @property
    def store(self) -> Home:
        return Home(self.home)

    def config(self) -> Config:
        """Read it anew, since the operator may also edit the file."""
        if self.config_file:
            return read_config(self.config_file, home=self.home)
        return home_config(self.home)


def as_text(template: str, **context: Any) -> str:
    return templates("metahunt_site_page").get_template(f"{template}.html.jinja").render(context)


def render(site: Site, template: str, status: int = 200, **context: Any) -> Response:
    name = site.store.membership().site if site.store.is_enrolled else None
    return HTMLResponse(
        as_text(template, root="", site=name, **{"problem": None} | context), status
    )


def see(path: str) -> Response:
    return RedirectResponse(path, 303)


def typed_path(typed: str) -> Path:
    """Windows puts quotes around a path that is copied."""
    return Path(os.path.abspath(os.path.expanduser(typed.strip().strip('"'))))  # noqa: PTH100, PTH111 (pathlib keeps "..", and raises on "~$x")


def failure_page(request: Request, failure: Exception) -> Response:
    if isinstance(failure, HTTPException | RequestValidationError):
        failure = NotFoundError("There is no such page.")
    elif not isinstance(failure, MetaHuntError):
        failure = MetaHuntError(
            f"MetaHunt met an unexpected {type(failure).__name__}. Its text is not shown, since it "
            "may quote your data. Look at the history to see what was sent, and report this."
        )
    page = as_text("failure", root="", site=None, problem=failure)
    return HTMLResponse(page, failure.status)


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


async def _typed(request: Request) -> dict[str, str]:
    form = await request.form(max_fields=20_000)
    return {name: own.strip() for name, own in form.items() if isinstance(own, str)}


Here = Annotated[Site, Depends(_site)]
Typed = Annotated[dict[str, str], Depends(_typed)]
