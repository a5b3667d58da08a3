"""From a fit to a target model: for a new site, or for one that took part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metahunt.errors import TooLargeError
from metahunt.method.basis import Basis, additive_basis, with_interactions
from metahunt.method.fitting import fit_model
from metahunt.method.measuring.estimates import FEWEST_SITES
from metahunt.method.measuring.measures import weights_on
from metahunt.method.model import Model, Rule
from metahunt.method.sites.checks import Sites
from metahunt.populations.stand_ins import moved
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.target_model import Block, ModelDocument
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt.target import prior
from metahunt.target.own_release import with_own_release
from metahunt.target.stratum import Stratum, fit_stratum

_MOST_NUMBERS = 1_500_000
_MOST_RESIDUALS = 400
_NO_ERRORS = Notice(
    "model_without_errors",
    "The fit has no error curves from five held-out sites. So the intervals are conformal, and "
    "cover what a site's own study would find and not the true value; and the model cannot be "
    "updated or improved by a site's own data. An analysis with `uncertainty = true` can do both.",
)


@dataclass(frozen=True)
class _Prediction:
    """A rule's `mix` of its bases for one site, and the held-out sites that say how good that is.

    If only its departure from the usual site counts, so does only the error of that.
    """

    model: Model
    rule: Rule
    mix: Array
    judges: Mask
    is_departure: bool

    @classmethod
    def at(cls, model: Model, encoded: Array | None, is_departure: bool) -> "_Prediction":
        mix = _usual_mix(model.rule) if encoded is None else model.predictor.weights(encoded)[0]
        return cls(model, model.rule, mix, np.ones(len(model.held_out_sites), bool), is_departure)


def _usual_mix(rule: Rule) -> Array:
    """That of all the sites together, with each of their people counting alike."""
    mixes = rule.predictor.weights(rule.sites.covariates)
    return np.asarray(np.average(mixes, axis=0, weights=rule.sites.sizes))


def for_target(
    manifest: Manifest,
    model: Model,
    fit: str,
    covariates: Mapping[str, float | str],
    target_weights: Any = None,
    population: People | None = None,
    *,
    is_departure: bool = False,
) -> ModelDocument:
    """A missing feature gets its mean among the target's people, whom the last two may describe."""
    encoded = model.sites.encoding.encode([dict(covariates)], "The target")
    found = _Prediction.at(model, encoded, is_departure)
    document = _built(manifest, found, fit, target_weights, population)[0]
    notes = model.extrapolation_warnings(encoded)[0] + document.notes
    return document.model_copy(update={"covariates": dict(covariates), "notes": notes})


def for_usual_site(manifest: Manifest, model: Model, fit: str) -> ModelDocument:
    return _built(manifest, _Prediction.at(model, None, is_departure=True), fit)[0]


def for_site(
    manifest: Manifest, model: Model, fit: str, site: int, name: str, *, is_departure: bool = False
) -> tuple[ModelDocument, ModelDocument]:
    """Return the others' prediction for a site, and that updated with the site's own release."""
    encoded = model.sites.covariates[[site]]
    folds = zip(model.fold_rules, model.held_out, strict=True)
    if rule := next((rule for rule, fold in folds if site in fold.sites), None):
        mix = rule.predictor.weights(encoded)[0]
        found = _Prediction(model, rule, mix, model.held_out_sites != site, is_departure)
    else:  # no fold left it out
        rest = fit_model(model.sites.without(site), model.options)
        found = _Prediction.at(rest, encoded, is_departure)
    others, strata = _built(manifest, found, fit)
    covariates = model.sites.encoding.decode(encoded[0])
    others = others.model_copy(update={"site": name, "covariates": covariates})
    blocks = [
        with_own_release(block, others.link, own, model.sites, site) if block.factor else block
        for block, own in zip(others.blocks, strata, strict=True)
    ]
    return others, others.model_copy(update={"blocks": blocks})


def _built(
    manifest: Manifest,
    found: _Prediction,
    fit: str,
    target_weights: Any = None,
    population: People | None = None,
) -> tuple[ModelDocument, list[list[Stratum]]]:
    sites, link = found.model.sites, manifest.link
    points = sites.stand_ins.points if sites.stand_ins else manifest.feature_points()
    n_times = len(manifest.outcome.times or [None])
    places = np.arange(len(sites.support)).reshape(len(points), -1, n_times)
    predicted, support = sites.before_functional(found.mix @ found.rule.bases), found.rule.support
    weights = sites.grid_weights[places].sum(axis=(1, 2))
    basis = _basis(manifest, sites, points, predicted[places], support[places], weights)
    check_size(basis, places.shape[1], n_times)
    columns = basis.columns(points)
    strata = [
        [fit_stratum(link, basis, columns, sites, own, predicted, support) for own in arms]
        for arms in places[0].T.tolist()
    ]
    blocks = [_block(found, basis, points, arms) for arms in strata]
    people = weights_on(sites, target_weights)[places].sum(axis=(1, 2))
    if (own := sites.stand_ins) and target_weights is None:
        margins = moved(own.traits, own.people, population)
        people = own.averaging(margins, np.ones(len(points), bool))
    document = ModelDocument(
        question=question_of(manifest),
        fit=fit,
        covariates={},
        notes=[] if blocks[0].factor else [_NO_ERRORS],
        link=link,
        **vars(basis),
        typical=(people @ columns / people.sum()).tolist(),
        blocks=blocks,
    )
    return document, strata


def question_of(manifest: Manifest, **changes: Any) -> Question:
    """Return what a model's file says of the analysis."""
    asked = {name: getattr(manifest, name) for name in Question.model_fields}
    outcome = manifest.outcome.model_copy(update={"hazard_ratio": False})
    return Question(
        **asked | dict.fromkeys(["sites", "policy", "totals"]) | {"outcome": outcome} | changes
    )


def check_size(basis: Basis, n_arms: int, n_times: int) -> None:
    if (len(basis.bends) * n_arms) ** 2 * n_times > _MOST_NUMBERS:
        raise TooLargeError(
            f"A model of {len(basis.bends):,} terms in {n_arms} arms at {n_times} times "
            "is too large for a file. Publish an analysis with fewer features or levels."
        )


def root_of(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def _basis(
    manifest: Manifest, sites: Sites, points: Array, values: Array, support: Mask, weights: Array
) -> Basis:
    n_levels = [len(own.levels or ()) for own in manifest.features.values()]
    basis = sites.stand_ins.basis if sites.stand_ins else additive_basis(points, n_levels)
    values, support = values.reshape(len(points), -1), support.reshape(len(points), -1)
    served = np.asarray(support.any(axis=0))
    if not (everywhere := np.asarray(support[:, served].all(axis=1))).any():
        return basis
    weights = (weights + (1e-5 if sites.stand_ins else 0.05) / len(weights))[everywhere]
    return with_interactions(basis, points[everywhere], values[everywhere][:, served], weights)


def _block(found: _Prediction, basis: Basis, points: Array, arms: list[Stratum]) -> Block:
    sites, held_out = found.model.sites, found.model.held_out_sites[found.judges]
    coefficients = [arm.coefficients.tolist() for arm in arms]
    levels = [
        _levels_with_values(basis, points[arm.support]) if arm.support.any() else None
        for arm in arms
    ]
    residuals = np.empty((0, len(sites.support)))
    if len(held_out):
        residuals = np.subtract(*found.model.calibration)[found.judges]
    if sites.errors is None or (~sites.lacks_curves[held_out]).sum() < FEWEST_SITES:
        scores = [
            residuals[:_MOST_RESIDUALS, arm.places] @ basis.project(arm.columns, arm.weights).T
            for arm in arms
        ]
        return Block(coefficients=coefficients, residuals=np.hstack(scores).tolist(), levels=levels)
    has_curves = ~sites.lacks_curves[held_out]
    factor = _factor(found, basis, arms, held_out[has_curves], residuals[has_curves])
    variance = float(np.mean([arm.person_variance(sites) for arm in arms]) / len(arms))
    return Block(
        coefficients=coefficients, factor=factor.tolist(), levels=levels, person_variance=variance
    )


def _levels_with_values(basis: Basis, supported: Array) -> list[list[int]]:
    pairs = zip(basis.spans, supported.T, strict=True)
    return [[] if span else np.unique(own).astype(int).tolist() for span, own in pairs]


def _factor(
    found: _Prediction, basis: Basis, arms: list[Stratum], judges: Indices, residuals: Array
) -> Array:
    """Return a square root of the covariance between sites plus the prediction's own."""
    sites = found.model.sites
    assert sites.errors is not None
    served = [arm for arm in arms if arm.support.any()] or arms
    gram = np.mean([arm.gram for arm in served], axis=0)
    pattern = np.mean([arm.coefficients for arm in served], axis=0)
    axes, groups = prior.directions(gram, pattern, basis.bends, len(arms))
    to_axes = np.linalg.inv(axes).T

    def along(values: Array, scale: Array | None = None) -> Array:
        moves = [
            values[..., arm.places] @ (arm.response * (1 if scale is None else scale[arm.places])).T
            for arm in arms
        ]
        return np.asarray(np.concatenate(moves, axis=-1) @ to_axes)

    has_level = np.all([arm.has_evidence(sites)[judges] for arm in served], axis=0)
    has_shape = has_level & np.all([arm.varies(sites)[judges] for arm in served], axis=0)
    counts = np.where(groups % 4 == prior.LEVEL, has_level[:, None], has_shape[:, None])
    noise = np.array([along(sites.errors[site]) for site in judges])
    usual = sites.variances[1][judges] if sites.variances.all() else np.ones(len(judges))

    # Where few sites have values, those few carry the whole prediction.
    training = found.rule.predictor.training
    dilution = len(training) / np.maximum(sites.has_value[training].sum(axis=0), 1)

    def error_of(shares: Array) -> Array:
        own = np.zeros(axes.shape)
        for site in training[~sites.lacks_curves[training]]:
            curves = shares[site] * along(sites.errors[site], dilution)  # type: ignore[index]
            own += curves.T @ curves
        return own * (len(training) / max((~sites.lacks_curves[training]).sum(), 1))

    own = error_of(shares := found.mix @ found.rule.predictor.mixing)
    between = prior.between_sites(along(residuals), noise, counts, groups, usual, own)
    if found.is_departure:
        own = error_of(shares - _usual_mix(found.rule) @ found.rule.predictor.mixing)
    return np.asarray(axes @ root_of((1 + shares @ shares) * between + own))
