"""Declaring a command, and the options that several share. A dataclass is a group of them."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.models import ParameterInfo

from metahunt.errors import InputError
from metahunt.support.files import read_bytes, read_text

if TYPE_CHECKING:
    from metahunt.client import Client

Name = Annotated[str, typer.Argument(metavar="NAME", help="The analysis's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Covariates = Annotated[
    list[str] | None,
    typer.Option(
        "--covariate", metavar="KEY=VALUE", help="A fact about the site. Repeat for each."
    ),
]
IdColumn = Annotated[str | None, typer.Option(help="The column that tells people apart.")]
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet: name or number.")]
Query = Annotated[str | None, typer.Option(help="SQL that gives the rows.")]
Database = Annotated[
    str | None, typer.Option(help="Its SQLAlchemy URL; or set METAHUNT_SITE_DATABASE.")
]
Decimal = Annotated[
    str | None, typer.Option(help='The decimal mark, "." or ",", where a file leaves it open.')
]


@dataclass(frozen=True)
class Connection:
    url: Annotated[
        str | None,
        typer.Option(envvar="METAHUNT_URL", help="The coordinator. By default, 127.0.0.1:8000."),
    ] = None
    token: Annotated[str | None, typer.Option(envvar="METAHUNT_TOKEN", help="Your token.")] = None
    token_file: Annotated[
        Path | None,
        typer.Option(envvar="METAHUNT_TOKEN_FILE", help="A file to read, if no token is given."),
    ] = None

    def open(self) -> "Client":
        from metahunt.client import Client

        return Client(
            self.url, self.token or (read_text(self.token_file) if self.token_file else None)
        )


@dataclass(frozen=True)
class Reading(Connection):
    """For a command that changes nothing, and so needs no server. No variable sets `home`."""

    home: Annotated[
        Path | None,
        typer.Option(help="Read a coordinator's folder, such as out/rehearsal/coordinator."),
    ] = None

    def open(self) -> "Client":
        if self.home is None:
            return super().open()
        if self.url not in (None, os.environ.get("METAHUNT_URL")):
            raise InputError("Both --home and --url name a coordinator. Give one.")
        from metahunt_coordinator.local import open_client

        return open_client(self.home)


def command(app: typer.Typer, example: str, name: str | None = None) -> Callable[[Any], Any]:
    register = app.command(name, epilog=f"Example: metahunt {example}")
    return lambda function: register(_with_groups(function))


def _with_groups(function: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as a parameter of its own."""
    groups: dict[str, Any] = {}
    parameters = []
    for parameter in signature(function).parameters.values():
        members = [parameter]
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            members = list(signature(parameter.annotation).parameters.values())
        parameters += [member.replace(kind=Parameter.KEYWORD_ONLY) for member in members]
    for parameter in parameters:
        for info in getattr(parameter.annotation, "__metadata__", ()):
            if isinstance(info, ParameterInfo):
                info.readable = False  # Typer's own refusal of a path gives no remedy

    @wraps(function)
    def expanded(**given: Any) -> None:
        gathered = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        function(**gathered, **given)

    expanded.__signature__ = signature(function).replace(parameters=parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def check_out(out: Path, kind: str, *starts: bytes) -> None:
    """Refuse to write over anything but an earlier file of that kind, above all over the data."""
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give a file's name.")
    if out.is_file() and (head := read_bytes(out, 1000)) and not head.startswith(starts):
        raise InputError(f"{out} exists and is not {kind}, so it was kept. Choose another name.")


def parse_pairs(pairs: list[str] | None, flag: str = "--covariate") -> dict[str, str]:
    parsed: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals or name in parsed:
            raise InputError(f'{flag} "{pair}" is not usable. Give each key once, as KEY=VALUE.')
        parsed[name] = value
    return parsed
