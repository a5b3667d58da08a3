"""Running a fit again, and comparing it with the one in the bundle."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from io import BytesIO
from typing import Any

import numpy as np

from metahunt.answers.queries import summarise
from metahunt.errors import InputError, VerificationError
from metahunt.method.model import Model
from metahunt.method.sites.checks import Sites
from metahunt.method.storage import load_model
from metahunt.protocol.api import FitOptions, FitSummary, Population
from metahunt.support.arrays import Array, Mask
from metahunt_coordinator.audit.archives import open_archive
from metahunt_coordinator.fits.computing import Inputs

_PROBES = 200
# Other numbers are in the values' units. Members that predict alike can trade shares freely.
_UNITS = {"shares": 10, "coverage": 1, "min_neighbours": 1}


def read_model(stored: bytes, most_gib: float) -> Model:
    with open_archive(BytesIO(stored), "The model", most_gib):  # it is itself a zip file
        try:
            return load_model(stored)
        except InputError:
            raise
        except Exception:
            raise VerificationError("It is not a stored model.") from None


def check_inputs(claimed: Model, inputs: Inputs) -> None:
    """This needs no fit, so it holds for every version of the algorithm."""
    try:
        for hazards, signed in zip(claimed.hazards or (), inputs.hazards, strict=True):
            check_inputs(hazards, signed)
        own, sites = claimed.sites, inputs.sites
        same = (own.encoding, own.bounds) == (sites.encoding, sites.bounds) and all(
            _is_equal(getattr(own, part), getattr(sites, part))
            for part in ("covariates", "sizes", "gaps", "strata", "borrowed")
        )
        # What was signed must be exact. What is worked out from that may differ by rounding.
        is_derived = np.tile(
            np.arange(len(sites.support)) >= sites.n_published, (len(own.functions), 1)
        )
        for stratum, part in enumerate(sites.parts if sites.borrowed is not None else ()):
            is_derived[:, part] |= sites.borrowed[:, [stratum]]  # type: ignore[index]
        same = same and _is_near(own.functions, sites.functions, is_derived | ~sites.has_value)
        if own.errors is None or sites.errors is None:
            same = same and own.errors is sites.errors
        else:
            curves = zip(own.errors, sites.errors, is_derived, strict=True)
            same = same and all(_is_near(*each, 1e-4) for each in curves)
        faint = 0 if sites.errors is None and not sites.stand_ins else 1e-12
        same = same and np.allclose(own.grid_weights, sites.grid_weights, rtol=1e-9, atol=faint)
        same = same and _is_alike(
            [own.stand_ins, own.shapeless], [sites.stand_ins, sites.shapeless]
        )
    except Exception:
        same = False
    if not same:
        raise VerificationError("It holds other values or covariates than the sites signed.")


def _is_near(claimed: Any, fresh: Any, may_differ: Mask, share: float = 1e-6) -> bool:
    slack = may_differ * share * np.abs(np.nan_to_num(fresh)).max()
    is_near = (np.abs(claimed - fresh) <= slack) | (np.isnan(claimed) & np.isnan(fresh))
    return claimed.shape == fresh.shape and bool(is_near.all())


def _is_alike(one: Any, other: Any) -> bool:
    """Compare plain data, with numbers to their rounding."""
    if is_dataclass(other) and type(one) is type(other):
        return all(
            _is_alike(*(getattr(own, f.name) for own in (one, other))) for f in fields(other)
        )
    if isinstance(other, list | tuple):
        return all(_is_alike(*pair) for pair in zip(one, other, strict=True))
    if isinstance(other, np.ndarray | float):
        near = np.allclose(one, other, rtol=1e-6, atol=1e-9 * np.abs(other).max())
        return np.shape(one) == np.shape(other) and near
    return bool(one == other)


def _is_equal(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=True)


def model_difference(claimed: Model, fresh: Model) -> float:
    """Return the largest gap in anything that is predicted or drawn, as a share of the range.

    Outputs are compared, since many sets of coefficients give the same ones.
    """
    probes, span = _probes(fresh.sites), _span(fresh)
    structure, theirs = _structure(fresh), _outputs(claimed, probes, span)
    gaps: list[float] = []
    # A forged model can fail in any way. A failure of the fresh one is ours, and is not caught.
    for ours in _outputs(fresh, probes, span):
        try:
            if not gaps and _structure(claimed) != structure:
                return np.inf
            output = next(theirs)
            if output.shape != ours.shape:
                return np.inf
            gaps.append(float(np.abs(output - ours).max(initial=0)))  # there may be no covariate
        except Exception:
            return np.inf
    gaps += map(model_difference, claimed.hazards or (), fresh.hazards or ())
    return float(np.nan_to_num(np.max(gaps), nan=np.inf, posinf=np.inf))


def description_differences(claimed: Model, fresh: Model, tolerance: float) -> list[str]:
    """Return where the models' own figures differ. Pages show these, and not the result's alone."""
    unevaluated = FitOptions()
    try:
        theirs = summarise(claimed, [], unevaluated, {})
    except Exception:  # a forged model can fail in any way
        return ["summary"]
    return result_differences(theirs, summarise(fresh, [], unevaluated, {}), fresh, tolerance)


def result_differences(
    claimed: FitSummary, fresh: FitSummary, model: Model, tolerance: float
) -> list[str]:
    """Return the fields that differ. Warnings are left out, since their wording may change."""
    worded = {"warnings", "notices", "doubts", "totals"}  # the totals have a check of their own
    ours, theirs = (own.model_dump(exclude=worded) for own in (fresh, claimed))
    span = _span(model)
    return [
        name
        for name in ours
        if not (
            _same_population(claimed.population, fresh.population)
            if name == "population"
            else _close(name, theirs[name], ours[name], tolerance, span)
        )
    ]


def _same_population(one: Population | None, other: Population | None) -> bool:
    """Its figures are in the features' units, and follow from the profiles but for rounding."""
    if one is None or other is None:
        return one is other
    scale = max([1.0, *(abs(own.mean) + own.sd for own in other.numbers.values())])
    counts = (one.sites, one.people, one.shares) == (other.sites, other.people, other.shares)
    return counts and _close("", one.model_dump(), other.model_dump(), 1e-12, scale)


def _close(name: Any, one: Any, other: Any, tolerance: float, span: float) -> bool:
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        return all(
            _close(name if name == "shares" else key, one[key], other[key], tolerance, span)
            for key in one
        )
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return all(_close(name, *pair, tolerance, span) for pair in zip(one, other, strict=True))
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= tolerance * _UNITS.get(name, span)
    return bool(one == other)


def _span(model: Model) -> float:
    functions = model.sites.functions
    return float(max(np.ptp(functions), 1e-6 * np.abs(functions).max())) or 1.0


def _probes(sites: Sites) -> Array:
    """The sites' own covariates, and mixtures of them, where a model could hide a difference."""
    random, own = np.random.default_rng(0), sites.covariates
    shuffled = np.take_along_axis(own, random.integers(len(own), size=(_PROBES, own.shape[1])), 0)
    share = random.uniform(size=(_PROBES, 1))
    between = share * shuffled + (1 - share) * own[random.integers(len(own), size=_PROBES)]
    return np.vstack([own, shuffled, between])


def _structure(model: Model) -> list[Any]:
    """Models that agree in this have the same number of outputs."""
    folds = [(fit.sites.tolist(), fit.predictor.training.tolist()) for fit in model.held_out]
    spreads = [bool(rule.predictor.spread) for rule in (model.rule, *model.fold_rules)]
    hunted = model.hunt and (model.hunt.kept.tolist(), model.hunt.selected.tolist())
    hazards = [(own.places, _structure(own)) for own in model.hazards or ()]
    return [model.options, model.predictor.training.tolist(), folds, spreads, hunted, hazards]


def _outputs(model: Model, probes: Array, span: float) -> Iterator[Array]:
    yield (bases := model.basis_mixing @ model.sites.functions / span)
    yield model.weights @ bases
    if model.hunt:
        yield model.hunt.mixing @ model.sites.functions / span
    yield model.predictor.scaling.apply(probes)  # the kernel of adaptive intervals uses this
    for rule in (model.rule, *model.fold_rules):
        yield rule.values(probes) / span
        if spread := rule.predictor.spread:
            yield np.log(spread.predict(rule.predictor.scaling.apply(probes)))
