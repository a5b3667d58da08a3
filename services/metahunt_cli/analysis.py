"""metahunt analysis ..."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metahunt.errors import ConflictError, InputError
from metahunt.text import counted
from metahunt_cli.options import (
    AsJson,
    Covariates,
    Decimal,
    Name,
    Token,
    TokenFile,
    Url,
    connect,
    parse_covariates,
)
from metahunt_cli.terminal import say, show, show_json, show_table, warn

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.protocol.api import Predictions
    from metahunt.protocol.manifest import Manifest

app = typer.Typer(no_args_is_help=True, help="Publish a question, fit it, and predict.")

Population = Annotated[
    Path | None,
    typer.Option(help="A target's own rows. They become weights over the grid, and stay here."),
]
Weights = Annotated[
    Path | None, typer.Option(help='A table with a "weight" column and one row a grid point.')
]


@app.command()
def publish(
    file: Annotated[Path, typer.Argument(help="The analysis, as TOML.")],
    url: Url = None,
    token: Token = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Sign and publish an analysis. It cannot be changed afterwards."""
    with connect(url, token, token_file) as client:
        published = client.publish(file)
    if as_json:
        show_json(published)
    else:
        show(f'Published "{published.name}" on {counted(published.grid_size, "grid point")}.')


@app.command()
def status(
    name: Name,
    url: Url = None,
    token: Token = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Show which sites have answered, and the newest fit."""
    with connect(url, token, token_file) as client:
        state, submissions = client.status(name), client.submissions(name)
    if as_json:
        show_json(state.model_dump(mode="json") | {"sites": submissions})
        return
    fit = f"newest fit {state.latest_fit}" if state.latest_fit else "no fit yet"
    show(f"{name} ({state.estimand}): {counted(state.submissions, 'submission')}, {fit}")
    if submissions:
        rows = [(s.site, s.sequence, f"{s.received_at:%Y-%m-%d %H:%M} UTC") for s in submissions]
        show_table(["site", "sequence", "received"], rows)


@app.command()
def grid(name: Name, url: Url = None, token: Token = None, token_file: TokenFile = None) -> None:
    """Print the grid as CSV, in the order that values and weights follow."""
    import pandas as pd

    with connect(url, token, token_file) as client:
        points = client.manifest(name).grid.points
    print(pd.DataFrame(points).to_csv(index=False, lineterminator="\n"), end="")


@app.command()
def fit(
    name: Name,
    method: Annotated[str, typer.Option(help='"auto" or "paper".')] = "auto",
    n_bases: Annotated[int | None, typer.Option(help="By default, cross-validated.")] = None,
    denoise: Annotated[bool, typer.Option(help="Average neighbouring sites first.")] = True,
    conformal: Annotated[str, typer.Option(help='"cross" or "split".')] = "cross",
    random_state: Annotated[int, typer.Option(help="Draws the folds and the split.")] = 0,
    population: Population = None,
    weights: Weights = None,
    decimal: Decimal = None,
    wait_for: Annotated[int, typer.Option(help="First wait for this many submissions.")] = 0,
    timeout: Annotated[float, typer.Option(help="The most seconds for each wait.")] = 3600,
    url: Url = None,
    token: Token = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Fit the current submissions, and wait for the result.

    --population or --weights makes the fit most accurate where that target's people are.
    """
    with connect(url, token, token_file) as client:
        grid_weights = _weights(client.manifest(name), population, weights, decimal)
        _wait_for_submissions(client, name, wait_for, timeout)
        say("Fitting...")
        done = client.fit(
            name,
            timeout=timeout,
            method=method,
            n_bases=n_bases,
            denoise=denoise,
            conformal=conformal,
            random_state=random_state,
            grid_weights=grid_weights,
        )
    warn(done.warnings)
    if as_json:
        show_json(done)
    else:
        bases = counted(done.n_bases or 0, "basis", "bases")
        show(f"Fit {done.id} finished: {bases} from {len(done.sites)} sites.")


@app.command()
def predict(
    name: Name,
    covariates: Covariates = None,
    targets: Annotated[Path | None, typer.Option(help="A table with one row a target.")] = None,
    alpha: Annotated[float, typer.Option(help="0.05 gives 95% intervals.")] = 0.05,
    pointwise: Annotated[
        bool, typer.Option("--pointwise", help="Every grid point, instead of the mean.")
    ] = False,
    population: Population = None,
    weights: Weights = None,
    decimal: Decimal = None,
    fit_id: Annotated[str | None, typer.Option("--fit", help="By default, the newest.")] = None,
    url: Url = None,
    token: Token = None,
    token_file: TokenFile = None,
    as_json: AsJson = False,
) -> None:
    """Predict the mean outcome or effect at new sites, with intervals."""
    from metahunt.tables.targets import read_targets

    if targets and covariates:
        raise InputError("Both --targets and --covariate describe the targets. Give one of them.")
    with connect(url, token, token_file) as client:
        manifest = client.manifest(name)
        result = client.predict(
            name,
            read_targets(targets, manifest, decimal) if targets else parse_covariates(covariates),
            alpha=alpha,
            functional=None if pointwise else "mean",
            target_weights=_weights(manifest, population, weights, decimal),
            fit=fit_id,
        )
    if as_json:
        show_json(result)
    else:
        _show_predictions(result, manifest.grid.points if pointwise else {})


def _show_predictions(result: "Predictions", points: dict[str, Any]) -> None:
    rows: list[tuple[Any, ...]] = []
    for number, prediction in enumerate(result.predictions, start=1):
        prefix = f"target {number}: " if len(result.predictions) > 1 else ""
        warn(prefix + warning for warning in prediction.warnings)
        ends: list[Any] = [prediction.estimate, prediction.lower, prediction.upper]
        lines = zip(*points.values(), *ends, strict=True) if points else [ends]
        rows += [(number, *line) for line in lines]
    show_table(["target", *points, "estimate", "lower", "upper"], rows)


def _weights(
    manifest: "Manifest", population: Path | None, weights: Path | None, decimal: str | None
) -> Any:
    from metahunt.tables.population import population_weights
    from metahunt.tables.targets import read_weights

    if population and weights:
        raise InputError("Both --population and --weights weigh the grid. Give one of them.")
    if population:
        return population_weights(manifest, population, decimal)
    return read_weights(weights, decimal) if weights else None


def _wait_for_submissions(client: "Client", name: str, wanted: int, timeout: float) -> None:
    deadline, last = time.monotonic() + timeout, None
    while (count := client.status(name).submissions) < wanted:
        if time.monotonic() > deadline:
            raise ConflictError(
                f"{count} of {wanted} sites had submitted after {timeout:g} seconds. See who with "
                f"`metahunt analysis status {name}`, or wait longer with --timeout.",
                code="too_few_sites",
            )
        if count != last:
            say(f"Waiting: {count} of {wanted} sites have submitted.")
        last = count
        time.sleep(1)
