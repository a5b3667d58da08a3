"""What the dashboard and the site's page both need to serve: a socket, headers and assets."""

import socket
from importlib.resources import files
from typing import Literal

from metahunt.errors import InputError
from metahunt.report.layout import stylesheet

Asset = Literal["dashboard.css", "once.js", "watch.js", "icon.svg"]
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# A report or a dictionary carries its own style, and is shown with no rights of this origin.
STANDALONE = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; "
        "img-src data:; frame-ancestors 'none'; sandbox"
    )
}
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def asset(name: Asset) -> tuple[str, str]:
    """Return its content and its media type."""
    content = files("metahunt.report").joinpath("static", name).read_text("utf-8")
    kind = name.rpartition(".")[2]
    return stylesheet() * (kind == "css") + content, _TYPES[kind]


def as_download(name: str) -> dict[str, str]:
    """`name` is made of analyses' and sites' names, whose letters are all safe in a header."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or "
            "--host.",
            code="address_unavailable",
        ) from None
    # Connections inherit this. Without it, each answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
