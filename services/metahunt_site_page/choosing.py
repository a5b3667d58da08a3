"""Choosing a file where it lies, and matching it to an analysis. Nothing is uploaded or copied."""

import os
from pathlib import Path

from fastapi import APIRouter, Response

from metahunt.errors import MetaHuntError
from metahunt.protocol.analysis.units import DAYS
from metahunt.protocol.names import Name
from metahunt.support.text import label_key, natural_key
from metahunt.tables.reader import read_all_cells
from metahunt_site.link.manifests import get_manifest
from metahunt_site_page import site_file
from metahunt_site_page.matching import Matching, check_has_headings
from metahunt_site_page.pages import Here, Site, Typed, render, see, typed_path

router = APIRouter(prefix="/analyses/{name}")
_MOST_SHOWN = 300


@router.get("/file")
def file_page(name: Name, site: Here, folder: str = "") -> Response:
    earlier = site.config().recipe(name).data
    return _file_page(
        site, name, typed_path(folder) if folder else earlier.parent if earlier else Path.cwd()
    )


@router.get("/columns")
def columns_page(name: Name, site: Here, file: str = "", sheet: str = "") -> Response:
    recipe = site.config().recipe(name)
    typed = {"file": file or str(recipe.data or ""), "sheet": sheet if file else recipe.sheet or ""}
    if os.path.isdir(path := typed_path(typed["file"])):  # noqa: PTH112 (pathlib raises in a protected folder)
        return _file_page(site, name, path)
    try:
        matching = _matching(site, name, typed)
    except MetaHuntError as error:
        return _file_page(site, name, path.parent, typed, error)
    matching.fill()
    matching.fill_codes()
    return _columns_page(site, matching)


@router.post("/columns")
def save_columns(name: Name, site: Here, typed: Typed) -> Response:
    matching = _matching(site, name, typed)
    matching.guesses = set(typed.get("guesses", "").split())
    if matching.fill_codes():
        typed.pop("confirmed", None)
        return _columns_page(site, matching, has_new_codes=True)
    columns, covariates = dict(matching.columns()), matching.covariates()
    if matching.guesses and not typed.get("confirmed"):
        matching.faults["confirmed"] = (
            "Look at each field that is marked as a guess, and tick this."
        )
    if matching.faults:
        return _columns_page(site, matching, 422)
    try:
        with site.turn, site_file.editing(site) as document:
            recipe = site_file.table_at(document, "analyses", name)
            if (path := typed_path(typed["file"])) != matching.recipe.data:
                site_file.change(recipe, {"data": str(path), "query": None, "values": None})
            site_file.change(
                recipe, {key: typed.get(key) or None for key in ("sheet", "id", "decimal")}
            )
            site_file.hold(site, name, recipe)
            site_file.change(recipe, {"covariates": covariates or None})
            written = {label_key(key): key for key in recipe.get("columns", ())}
            for column, settings in columns.items():
                if label_key(column) in written or any(
                    own is not None for own in settings.values()
                ):
                    key = written.get(label_key(column), column)
                    site_file.change(site_file.table_at(recipe, "columns", key), settings)
    except MetaHuntError as error:
        return _columns_page(site, matching, error.status, problem=error)
    return see(f"/analyses/{name}/review")


def _matching(site: Site, name: str, typed: dict[str, str]) -> Matching:
    table = read_all_cells(typed_path(typed.get("file", "")), typed.get("sheet") or None)
    check_has_headings(table)
    return Matching(get_manifest(site.store, name)[0], site.config().recipe(name), table, typed)


def _columns_page(site: Site, matching: Matching, status: int = 200, **shown: object) -> Response:
    form = {"manifest": matching.manifest, "typed": matching.typed, "faults": matching.faults}
    return render(site, "columns", status, matching=matching, units=DAYS, **form, **shown)


def _file_page(
    site: Site,
    name: str,
    folder: Path,
    typed: dict[str, str] | None = None,
    problem: MetaHuntError | str | None = None,
) -> Response:
    try:
        inside = [own for own in os.scandir(folder) if not own.name.startswith((".", "~$"))]
    except OSError as error:
        inside, problem = [], problem or f"This folder cannot be read: {error.strerror}."
    inside = [own for own in inside if own.path.isprintable()]
    inside.sort(key=lambda own: (not own.is_dir(), natural_key(own.name)))
    return render(
        site,
        "file",
        422 if problem else 200,
        manifest=get_manifest(site.store, name)[0],
        folder=folder,
        inside=inside[:_MOST_SHOWN],
        n_more=len(inside[_MOST_SHOWN:]),
        typed=typed or {},
        problem=problem,
    )
