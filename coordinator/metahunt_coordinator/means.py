"""A short cut for the commonest request, the plain mean. It gives what the general way gives.

That way builds a DataFrame, and scores every site again for each request.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from metahunt.arrays import Array
from metahunt.method.blend.averaging import Blend
from metahunt.method.conformal import conformal_quantile
from metahunt.method.covariates import Encoding, extrapolation_warnings
from metahunt.method.model import Model, Rule
from metahunt.method.predictor import Predictor
from metahunt.protocol.api import Prediction, PredictionRequest
from metahunt_coordinator.memo import Memo


def _is_plain(request: PredictionRequest) -> bool:
    extras = request.adapt or request.band or request.contributions
    return request.functional == "mean" and request.target_weights is None and not extras


def predict(
    memo: Memo,
    fit_id: str,
    model: Model,
    targets: list[dict[str, float | str]],
    request: PredictionRequest,
) -> list[Prediction] | None:
    """Return None for any other request, and for any that needs a refusal or an explanation."""
    if not _is_plain(request) or model.options.conformal not in ("cross", "split"):
        return None
    scores, extremes, rule = memo.get(("mean", fit_id), lambda: _prepare(model))
    width = float(conformal_quantile(scores, request.alpha))
    encoded = _encode(model.sites.encoding, targets)
    if encoded is None or width == np.inf:
        return None
    estimates = rule.predict(encoded) @ model.sites.grid_weights
    ends = model.sites.clip(estimates[:, None] + (-width, width))
    warnings = extrapolation_warnings(model.sites.encoding, extremes, encoded)
    return [
        Prediction(estimate=estimate, lower=lower, upper=upper, warnings=own)
        for estimate, (lower, upper), own in zip(
            estimates.tolist(), ends.tolist(), warnings, strict=True
        )
    ]


def _prepare(model: Model) -> tuple[Array, Array, Rule]:
    """Return the held-out scores, the training sites' extreme covariates, and a lean rule."""
    observed, predicted = (part @ model.sites.grid_weights for part in model.calibration)
    trained_on = model.sites.covariates[model.predictor.training]
    return (
        np.abs(observed - predicted),
        np.array([trained_on.min(axis=0), trained_on.max(axis=0)]),
        Rule(model.sites, _without_idle_members(model.predictor, trained_on[:1])),
    )


def _without_idle_members(predictor: Predictor, example: Array) -> Predictor:
    """With many sites, most of a blend's members have shares far below rounding."""
    if not isinstance(blend := predictor.weight_model, Blend):
        return predictor
    active, scaled = blend.shares > 1e-20, predictor.scaling.apply(example)
    widths = [member.predict(scaled).shape[1] for member in blend.members]
    lean = Blend(list(compress(blend.members, active)), blend.shares[active])
    return replace(predictor, weight_model=lean, mixing=predictor.mixing[np.repeat(active, widths)])


def _encode(encoding: Encoding, targets: list[dict[str, float | str]]) -> Array | None:
    rows: list[list[float | str]] = [[] for _ in targets]
    for name, levels in encoding.levels.items():
        for row, target in zip(rows, targets, strict=True):
            if levels and target[name] not in levels:
                return None
            row += [target[name] == level for level in levels] if levels else [target[name]]
    return np.array(rows, dtype=np.float64)
