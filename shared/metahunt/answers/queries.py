"""Questions written as JSON, put to the method."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from metahunt.answers.scales import check_hazard_ratio
from metahunt.errors import InputError
from metahunt.method.evaluation.refitted import Progress, evaluate
from metahunt.method.fitting import fit_model
from metahunt.method.functionals import Functional
from metahunt.method.intervals.conformal import Calibration, calibrate, predict_interval
from metahunt.method.measuring.measures import measure_on
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step6_choose_k import elbow
from metahunt.method.ratios import check_scale
from metahunt.method.sites.checks import Sites
from metahunt.method.summary.leaving_out import leave_each_out
from metahunt.method.summary.overall import Summary, summarise_sites
from metahunt.populations.groups import resolve_for
from metahunt.populations.named_points import Points, as_number, name_points
from metahunt.protocol import api
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import label_key, quoted

_MOST_SITE_VALUES = 200_000


def check_functional(question: Question, functional: NamedFunctional) -> None:
    """Refuse what the question's declared ranges rule out, whatever the sites happened to find."""
    if not isinstance(functional, GridFunctional):
        return
    if functional.scale == "hazard_ratio":
        check_hazard_ratio(question, functional)
    else:
        check_scale(functional.scale, question.bounds or (-math.inf, math.inf))
    ranges = {label_key(name): spec.range for name, spec in question.features.items()}
    for name, value in (functional.at or {}).items():
        if (ends := ranges.get(label_key(name))) and not ends[0] <= (
            number := as_number(name, value)
        ) <= ends[1]:
            raise InputError(
                f'"{name}" = {number:g} is outside its range. Give {ends[0]:g} to {ends[1]:g}.'
            )


def functional_of(
    model: Model, query: api.Query | api.SummaryRequest, points: Points
) -> Functional:
    given = query.target_weights, query.population
    return resolve_for(model.sites, query.functional, points, *given)


def calibrated(model: Model, query: api.Query, points: Points) -> Calibration:
    name = partial(name_points, model.rule.support, points, model.sites.strata)
    return calibrate(model, query, functional_of(model, query, points), query.target_weights, name)


def predictions(
    model: Model, encoded: Array, calibration: Calibration, names: Sequence[str] = ()
) -> list[api.Prediction]:
    """With the sites' `names`, also say how much each contributes."""
    interval = predict_interval(model, encoded, calibration)

    def contributions(target: int) -> dict[str, float]:
        return dict(
            zip(names, model.rule.contributions(encoded[[target]])[0].tolist(), strict=True)
        )

    return [
        api.Prediction(
            estimate=finite_or_null(interval.estimate[target]),
            lower=finite_or_null(interval.lower[target]),
            upper=finite_or_null(interval.upper[target]),
            warnings=warnings,
            sites_needed=interval.sites_needed,
            contributions=contributions(target) if names else None,
        )
        for target, warnings in enumerate(interval.warnings)
    ]


def pooled(
    model: Model, request: api.SummaryRequest, points: Points, names: Sequence[str]
) -> Summary:
    name = partial(name_points, model.sites.support, points, model.sites.strata)
    measured, asked = model.asked(
        functional_of(model, request, points), request.target_weights, name
    )
    return summarise_sites(measured.sites, asked, request.alpha, names)


def overall(
    model: Model, request: api.SummaryRequest, points: Points, names: Sequence[str]
) -> api.Summary:
    found = pooled(model, request, points, names)
    table, warnings = found.sites, found.warnings
    if request.functional is not None:
        rows = zip(table.index, *map(finite_or_null, table.to_numpy().T), strict=True)
    elif len(table) <= _MOST_SITE_VALUES:
        curves = table.reindex(list(product(names, range(len(found.estimate))))).to_numpy()
        by_part = curves.T.reshape(len(table.columns), len(names), -1)
        rows = zip(names, *(map(finite_or_null, part) for part in by_part), strict=True)
    else:
        rows = zip([], strict=True)
        warnings.append(
            Notice(
                "too_many_curves",
                "The sites' own curves are too many to list. Ask for a functional.",
            )
        )
    parts = ("estimate", "lower", "upper", "tau", "tau_lower", "tau_upper", "i_squared", "q")
    common = found.common and {
        name: finite_or_null(own) for name, own in vars(found.common).items()
    }
    return api.Summary(
        **{
            own: finite_or_null(np.array(getattr(found, own), float)) for own in (*parts, "p_value")
        },
        common=common,
        n_sites=np.asarray(found.n_sites).tolist(),
        sites=[dict(zip(api.SiteEstimate.model_fields, row, strict=True)) for row in rows],
        warnings=warnings,
        leave_one_out=_without_each(model, request, points, names, found.n_sites),
    )


def _without_each(
    model: Model, request: api.SummaryRequest, points: Points, names: Sequence[str], n_sites: int
) -> list[api.WithoutSite] | None:
    if not request.leave_one_out:
        return None
    if n_sites < 3:  # one site would be left, which has no interval
        return []
    asked = measure_on(model.sites, functional_of(model, request, points), request.target_weights)
    table = leave_each_out(model.sites, asked, request.alpha, names)
    return [
        api.WithoutSite(site=site, **dict(zip(table.columns, finite_or_null(row), strict=True)))
        for site, row in zip(table.index, table.to_numpy(), strict=True)
    ]


def own_values(model: Model, functional: Functional = "mean", target_weights: Any = None) -> Array:
    """Return the functional of each site's own function, or NaN if it has too many gaps."""
    asked = measure_on(sites := model.sites, functional, target_weights)
    return asked.shown(asked.of_sites(sites.functions, sites.has_value)[:, 0], None)


def fit_named(sites: Sites, names: Sequence[str], options: api.FitOptions) -> Model:
    """Fit with options that speak of sites by name."""
    calibration, folds = site_indices(options, names)
    settings = MethodOptions(**options.model_dump(include=set(MethodOptions.model_fields)))
    return fit_model(sites, settings, calibration=calibration, folds=folds, names=names)


def site_indices(options: api.FitOptions, names: Sequence[str]) -> tuple[Any, Any]:
    """Return the calibration sites' indices and the sites' folds, where the options give them."""
    places = {name: place for place, name in enumerate(names)}
    named = [*(options.calibration or ()), *(options.folds or ())]
    if unknown := [name[:80] for name in named if name not in places]:
        raise InputError(f"The fit has no site {quoted(unknown[:5])}. Name only its own sites.")
    if options.folds is not None and (absent := [n for n in names if n not in options.folds]):
        raise InputError(f"folds lacks {quoted(absent[:5])}. Give every site a fold.")
    return (
        options.calibration and [places[name] for name in options.calibration],
        options.folds and [str(options.folds[name]) for name in names],
    )


def summarise(
    model: Model,
    sites: Sequence[str],
    options: api.FitOptions,
    points: Points,
    progress: Progress = iter,
) -> api.FitSummary:
    """Describe a fit, and evaluate it if asked."""
    return api.FitSummary(
        n_bases=len(model.basis_mixing),
        shares=model.shares,
        covariates=model.covariates_used,
        min_neighbours=model.hunt.min_neighbours if model.hunt else None,
        radius=model.hunt.radius if model.hunt else None,
        cv_error=model.cv_error,
        reconstruction_error=model.reconstruction_error,
        elbow=elbow(model.reconstruction_error),
        warnings=model.warnings,
        stand_ins=model.sites.stand_ins is not None,
        evaluation=_evaluation(model, sites, options, points, progress),
    )


def _evaluation(
    model: Model,
    sites: Sequence[str],
    options: api.FitOptions,
    points: Points,
    progress: Progress,
) -> api.Evaluation | None:
    if (request := options.evaluate) is None:
        return None
    calibration, folds = site_indices(options, sites)
    result = evaluate(
        model.sites,
        model.options,
        request,
        functional_of(model, request, points),
        request.target_weights,
        max_sites=request.max_sites,
        calibration=calibration,
        folds=folds,
        progress=progress,
    )
    scores = {
        str(method): api.Scores(**dict(row) | {"length": finite_or_null(row["length"])})
        for method, row in result.scores.iterrows()
    }
    left_out = []
    if request.functional is not None:  # whole functions would make every status as large as F
        columns = np.vstack([result.observed, result.predicted["metahunt"]]).T
        for site, row in zip(result.sites, columns, strict=True):
            observed, estimate, lower, upper = finite_or_null(row)
            left_out.append(
                api.LeftOut(
                    site=sites[site], observed=observed, estimate=estimate, lower=lower, upper=upper
                )
            )
    return api.Evaluation(scores=scores, left_out=left_out)


def finite_or_null(end: Array) -> Any:
    values = [value if math.isfinite(value) else None for value in np.ravel(end).tolist()]
    return values if np.ndim(end) else values[0]
