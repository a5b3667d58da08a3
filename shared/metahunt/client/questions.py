"""The fields of a question about a fit, from the arrays and frames that an analyst has."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from metahunt.client.frames import as_records
from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People
from metahunt.protocol.api import ModelRequest
from metahunt.support.arrays import finite_array
from metahunt.support.validation import validate

Functional = str | Mapping[str, Any] | None


def as_list(weights: Any, name: str) -> Any:
    return None if weights is None else finite_array(weights, name, 1).tolist()


def of_sites(
    alpha: float,
    functional: Functional,
    target_weights: Any,
    fit: str | None,
    people: dict[str, Any],
) -> dict[str, Any]:
    if people and target_weights is not None:
        raise InputError("Both population and target_weights say who the people are. Give one.")
    weights = as_list(target_weights, "target_weights")
    return {
        "alpha": alpha,
        "functional": functional,
        "target_weights": weights,
        "fit": fit,
    } | people


def for_model(
    covariates: Any, site: str | None, fit: str | None, people: dict[str, Any]
) -> ModelRequest:
    if len(targets := as_records({} if covariates is None else covariates)) != 1:
        raise InputError(
            f"A model is for one site, and covariates has {len(targets)} rows. Pass one."
        )
    fields = {"covariates": targets[0], "site": site, "fit": fit}
    return validate(ModelRequest, fields | people, "The request")


def over_people(
    population: Any,
    manifest: Callable[[], Manifest],
    has_stand_ins: Callable[[Manifest], bool],
    decimal: str | None = None,
) -> dict[str, Any]:
    """Return a request's field for a population: its figures, its rows, or weights over the grid.

    Rows become figures, or for a fit without stand-ins weights. So no row is sent.
    """
    if population is None:
        return {}
    if isinstance(population, Mapping | People):
        return {"population": population}
    if not (isinstance(population, Path | str) or hasattr(population, "columns")):
        return {"target_weights": as_list(population, "population")}
    from metahunt.tables.inputs.population import describe_people, weigh_grid  # loads pandas

    if has_stand_ins(own := manifest()):
        return {"population": describe_people(own.features, population, decimal)}
    return {"target_weights": weigh_grid(own.features, own.grid, population, decimal).tolist()}
