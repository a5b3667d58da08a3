"""A fitted model as bytes: a NumPy archive of plain arrays, with a JSON header. No pickle.

The header mirrors the model's dataclasses, so their field names are part of the format.
"""

import io
import json
from dataclasses import fields
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.basis import Basis
from metahunt.method.blend.averaging import Blend
from metahunt.method.blend.hedges import ComponentModel
from metahunt.method.intervals.spread import SpreadModel
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step2_hunt import Hunt
from metahunt.method.paper.step4_regress.scikit_learn import Forest, Network
from metahunt.method.paper.step4_regress.softmax import KernelSoftmax, LinearSoftmax
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.covariates import Encoding, Scaling
from metahunt.method.sites.sample import HeldOut, Predictor
from metahunt.method.standins.layout import StandIns, Trait
from metahunt.method.standins.margins import Margin
from metahunt.support.validation import check_format

FORMAT = 3
# Reading builds these, which only hold data, and nothing else.
_PARTS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Model, MethodOptions, Sites, Encoding, Hunt, HeldOut, Predictor, Scaling, SpreadModel),
        *(LinearSoftmax, KernelSoftmax, Forest, Network, Blend, ComponentModel),
        *(StandIns, Trait, Margin, Basis),
    )
}


def dump_model(model: Model) -> bytes:
    arrays: dict[str, Any] = {}
    lowest = 1 if model.sites.errors is None and model.sites.strata is None else 2
    lowest = FORMAT if model.sites.algorithm > 1 or model.hazards else lowest
    header = json.dumps({"format": lowest, "model": _describe(model, arrays)})
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
    return buffer.getvalue()


def load_model(stored: bytes) -> Model:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        check_format("This fit", header["format"], FORMAT)
        model: Model = _build(header["model"], archive)
    return model


def _describe(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray():
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        case list():
            return [_describe(item, arrays) for item in value]
        case tuple():
            return {"tuple": _describe(list(value), arrays)}
        case dict():
            return {"pairs": [_describe(list(pair), arrays) for pair in value.items()]}
    if type(value) not in _PARTS.values():
        raise InputError("A fit with your own regressor cannot be stored. Name a weight_model.")
    content = {name: _describe(getattr(value, name), arrays) for name in _names(value)}
    return {"part": type(value).__name__, "fields": content}


def _names(part: Any) -> list[str]:
    """Fields that are not in use are left out, so that a fit without errors stays in format 1."""
    if isinstance(part, MethodOptions):
        return list(dict(part))
    return [f.name for f in fields(part) if not (f.default is getattr(part, f.name) is None)]


def _build(entry: Any, archive: Any) -> Any:
    match entry:
        case {"array": name}:
            return archive[name]
        case {"tuple": items}:
            return tuple(_build(items, archive))
        case {"pairs": pairs}:
            return dict(_build(pairs, archive))
        case {"part": kind, "fields": content}:
            return _PARTS[kind](**{name: _build(item, archive) for name, item in content.items()})
        case list():
            return [_build(item, archive) for item in entry]
    return entry
