"""Opened totals as a file of plain arrays, with the coordinator's masks for the same entries."""

import io

import numpy as np
from pydantic import TypeAdapter

from metahunt.support.validation import check_format
from metahunt.totals.choice import Choice
from metahunt.totals.layout import Layout
from metahunt.totals.masks import Whole
from metahunt.totals.opened import Totals

FORMAT = 1
_ARRAYS = ("entries", "stand_ins", "weights", "exposures")
_CHOICE = TypeAdapter(Choice)


def dump_totals(totals: Totals, masks: Whole) -> bytes:
    choice = np.frombuffer(_CHOICE.dump_json(totals.choice), np.uint8)
    arrays = {name: getattr(totals, name) for name in _ARRAYS}
    np.savez_compressed(stored := io.BytesIO(), format=FORMAT, choice=choice, masks=masks, **arrays)
    return stored.getvalue()


def load_totals(stored: bytes, layout: Layout) -> tuple[Totals, Whole]:
    with np.load(io.BytesIO(stored)) as arrays:
        check_format("The fit's totals", int(arrays["format"]), FORMAT)
        choice = _CHOICE.validate_json(arrays["choice"].tobytes())
        return Totals(layout, choice, *(arrays[name] for name in _ARRAYS)), arrays["masks"]
