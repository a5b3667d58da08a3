"""Results as files."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastapi import Response

from metahunt.report.serving import as_download
from metahunt.tables.writing import as_csv


def csv_file(name: str, rows: Iterable[Sequence[Any]]) -> Response:
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    return attachment(name, as_csv(rows).encode("utf-8-sig"), "text/csv; charset=utf-8")


def html_file(name: str, page: str) -> Response:
    return attachment(name, page.encode(), "text/html; charset=utf-8")


def json_file(name: str, content: bytes) -> Response:
    return attachment(name, content, "application/json")


def attachment(name: str, content: bytes, media_type: str) -> Response:
    return Response(content, headers=as_download(name), media_type=media_type)
