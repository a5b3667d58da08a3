"""The first page: joining, and then the analyses. And the site's history."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import APIRouter, Response

from metahunt.errors import MetaHuntError
from metahunt.protocol.documents.release import Receipt
from metahunt.report import serving
from metahunt.support.text import natural_key
from metahunt_site import consortium, status
from metahunt_site.link import membership
from metahunt_site_page.pages import Here, Typed, render, see, typed_path

router = APIRouter()
_FIELD_AT_FAULT = {"insecure_url": "allow_http", "untrusted_certificate": "ca_file"}


@router.get("/assets/{name}")
def asset(name: serving.Asset) -> Response:
    content, media_type = serving.asset(name)
    return Response(content, media_type=media_type)


@router.get("/")
def front_page(site: Here) -> Response:
    if not site.store.is_enrolled:
        return render(site, "join", home=site.home)
    found, problem = [], None
    try:
        found = sorted(
            consortium.analyses(site.home), key=lambda a: (a.closed, natural_key(a.name))
        )
    except MetaHuntError as error:  # the coordinator is away, older, or over an air gap
        problem = error
    known = status.status(site.home).analyses
    return render(site, "front", analyses=found, known=known, problem=problem)


@router.get("/join")
def join_page(site: Here) -> Response:
    return render(site, "join", home=site.home)


@router.post("/join")
def join(site: Here, typed: Typed) -> Response:
    """The operator may paste the whole message, which mail may have folded."""
    text, config = typed.get("invite", ""), site.config()
    code = re.search(r"mh1_[0-9a-f]{32}_[0-9a-f]{64}", re.sub(r"[\s>]", "", text))
    named = re.search(r"--url[\s>]+(\S+)", text)
    url = typed.get("url") or (named[1] if named else config.url)
    faults = {}
    if not code:
        faults["invite"] = (
            'This holds no whole invite, which starts with "mh1_" and has 101 characters.'
        )
    if not url:
        faults["url"] = "Give the address that came with the invite."
    if code and url:
        ca_file = typed_path(typed["ca_file"]) if typed.get("ca_file") else config.ca_file
        allow_http = bool(typed.get("allow_http")) or config.allow_http
        try:
            with site.turn:
                membership.enrol(site.home, code[0], url, allow_http=allow_http, ca_file=ca_file)
            return see("/")
        except MetaHuntError as error:
            faults[_FIELD_AT_FAULT.get(error.code, "invite")] = str(error)
    return render(site, "join", 422, home=site.home, typed=typed, faults=faults)


@router.get("/history")
def history_page(site: Here) -> Response:
    store, found = site.store, status.status(site.home)
    receipts = [
        membership.from_coordinator(store.membership(), path.read_bytes(), Receipt)
        for analysis in store.analyses()
        for path in store.receipt_files(analysis)
    ]
    receipts.sort(key=lambda own: own.log_index, reverse=True)
    return render(site, "history", found=found, receipts=receipts, home=site.home)


@router.get("/history/receipts.zip")
def download_receipts(site: Here) -> Response:
    with TemporaryDirectory() as folder:
        status.export_receipts(site.home, inside := Path(folder, "receipts"))
        content = Path(shutil.make_archive(str(inside), "zip", inside)).read_bytes()
    return Response(content, 200, serving.as_download("receipts.zip"), "application/zip")
