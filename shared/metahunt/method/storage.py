"""A fitted model as bytes: a NumPy archive of plain arrays, with a JSON header. No pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.covariates import Encoding
from metahunt.method.dirichlet import DirichletModel
from metahunt.method.hunting import Hunt
from metahunt.method.model import Model
from metahunt.method.predictor import Predictor
from metahunt.method.selection import HeldOut
from metahunt.options import MethodOptions

FORMAT = 1


def dump_model(model: Model) -> bytes:
    header = {
        "format": FORMAT,
        "options": model.options.model_dump(),
        "levels": model.encoding.levels,
        "named": model.encoding.named,
        "bounds": model.bounds,
        "radius": model.hunt.radius,
        "held_out": len(model.held_out),
        "cv_error": list(model.cv_error.items()),
        "warnings": model.warnings,
    }
    arrays: dict[str, Any] = {
        "header": json.dumps(header),
        "covariates": model.covariates,
        "used": model.used,
        "functions": model.functions,
        "grid_weights": model.grid_weights,
        "selected": model.hunt.selected,
        "kept": model.hunt.kept,
        "weights": model.weights,
        **_predictor_arrays("fit", model.predictor),
    }
    for number, fit in enumerate(model.held_out):
        arrays |= _predictor_arrays(f"fold{number}", fit.predictor)
        arrays[f"fold{number}.sites"] = fit.sites
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_model(stored: bytes) -> Model:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    if header["format"] > FORMAT:
        raise InputError(
            f"This fit has format {header['format']}, and this MetaHunt reads up to {FORMAT}. "
            "Upgrade MetaHunt.",
            code="newer_format",
        )
    predictor = _predictor("fit", arrays)
    return Model(
        options=MethodOptions.model_validate(header["options"]),
        encoding=Encoding(header["levels"], header["named"]),
        covariates=arrays["covariates"],
        used=arrays["used"],
        functions=arrays["functions"],
        grid_weights=arrays["grid_weights"],
        bounds=header["bounds"] and tuple(header["bounds"]),
        hunt=Hunt(predictor.mixing, arrays["selected"], arrays["kept"], header["radius"]),
        weights=arrays["weights"],
        predictor=predictor,
        held_out=[
            HeldOut(_predictor(f"fold{number}", arrays), arrays[f"fold{number}.sites"])
            for number in range(header["held_out"])
        ],
        cv_error=dict(header["cv_error"]),
        warnings=header["warnings"],
    )


def _predictor_arrays(name: str, predictor: Predictor) -> dict[str, Any]:
    return {
        f"{name}.mixing": predictor.mixing,
        f"{name}.centre": predictor.weight_model.centre,
        f"{name}.intercept": predictor.weight_model.intercept,
        f"{name}.slopes": predictor.weight_model.slopes,
        f"{name}.penalised": predictor.weight_model.penalised,
    }


def _predictor(name: str, arrays: Mapping[str, Any]) -> Predictor:
    weight_model = DirichletModel(
        centre=arrays[f"{name}.centre"],
        intercept=arrays[f"{name}.intercept"],
        slopes=arrays[f"{name}.slopes"],
        penalised=bool(arrays[f"{name}.penalised"]),
    )
    return Predictor(arrays[f"{name}.mixing"], weight_model)
