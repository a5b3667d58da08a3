"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import InputError
from metahunt.files import read_text

if TYPE_CHECKING:
    from metahunt.client import Client

Name = Annotated[str, typer.Argument(metavar="NAME", help="The analysis's name.")]
Url = Annotated[
    str | None,
    typer.Option(envvar="METAHUNT_URL", help="The coordinator. By default http://127.0.0.1:8000."),
]
Token = Annotated[str | None, typer.Option(envvar="METAHUNT_TOKEN", help="Your token.")]
TokenFile = Annotated[
    Path | None,
    typer.Option(envvar="METAHUNT_TOKEN_FILE", help="A file to read, if no token is given."),
]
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


def connect(url: str | None, token: str | None, token_file: Path | None) -> "Client":
    from metahunt.client import Client

    return Client(url, token or (read_text(token_file) if token_file else None))


def parse_covariates(pairs: list[str] | None) -> dict[str, str]:
    covariates: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals or name in covariates:
            raise InputError(
                f'--covariate "{pair}" is not usable. Give each covariate once, as KEY=VALUE.',
                code="invalid_covariate",
            )
        covariates[name] = value
    return covariates
