"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import InputError
from metahunt.files import read_text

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


def parse_pairs(pairs: list[str] | None, flag: str = "--covariate") -> dict[str, str]:
    parsed: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals or name in parsed:
            raise InputError(f'{flag} "{pair}" is not usable. Give each key once, as KEY=VALUE.')
        parsed[name] = value
    return parsed
