"""Options that the site's commands share."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt.errors import InputError
from metahunt_cli.options import (
    Covariates,
    Database,
    Decimal,
    IdColumn,
    Query,
    Sheet,
    check_out,
    parse_pairs,
)

if TYPE_CHECKING:
    from metahunt_site.config import Config

HOME = typer.Option(envvar="METAHUNT_SITE_HOME", help="The folder for the site's key and records.")
URL = typer.Option(envvar="METAHUNT_URL", help="The coordinator.")
AllowHttp = Annotated[
    bool, typer.Option("--allow-http", help="Accept plain HTTP beyond this machine.")
]
CaFile = Annotated[Path | None, typer.Option(help="A private CA's certificate, to trust as well.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Go ahead without asking.")]
All = Annotated[bool, typer.Option("--all", help="Show every number that would leave.")]
Plot = Annotated[
    Path | None, typer.Option(help="Draw the values that would leave, as .png, .svg or .pdf.")
]
AirGap = Annotated[
    Path | None, typer.Option("--out", help="For an air gap: write a file for `site carry`.")
]


@dataclass(frozen=True)
class Place:
    home: Annotated[Path | None, HOME] = None
    config: Annotated[
        Path | None,
        typer.Option(
            envvar="METAHUNT_SITE_CONFIG",
            help="The site's TOML file; by default the home's or `run`'s. Flags win over it.",
        ),
    ] = None

    def settings(self, **overrides: Any) -> "Config":
        from metahunt_site.config import home_config, read_config

        if self.config:
            return read_config(self.config, home=self.home, **overrides)
        return home_config(self.folder(), **overrides)

    def folder(self) -> Path:
        if home := self.home or (self.config and self.settings().home):
            return home
        raise InputError("Name the site's home: --home, METAHUNT_SITE_HOME, or `home` in --config.")


@dataclass(frozen=True)
class Answering:
    data: Annotated[
        Path | None, typer.Option(help="The rows: CSV, Excel, Stata, SPSS, SAS or Parquet.")
    ] = None
    covariates: Covariates = None
    id: IdColumn = None
    learner: Annotated[
        str | None, typer.Option(help="auto, linear, spline, forest, boosting or causal-forest.")
    ] = None
    values: Annotated[
        Path | None, typer.Option(help="Your own model's values on the grid of `site grid`.")
    ] = None
    epsilon: Annotated[
        float | None, typer.Option(help="Release with differential privacy, at this epsilon.")
    ] = None
    override: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Allow people who barely differ from earlier ones."),
    ] = None
    trustee: Annotated[
        str | None,
        typer.Option(metavar="FINGERPRINT", help="Contribute to totals. The trustee tells you it."),
    ] = None
    decimal: Decimal = None
    sheet: Sheet = None
    query: Query = None
    database: Database = None

    def arguments(self) -> dict[str, Any]:
        return asdict(self) | {"covariates": parse_pairs(self.covariates)}


def check_signed_out(out: Path, kind: str) -> None:
    check_out(out, kind, b'{"payload":"', b'{"metahunt":"')
