"""Read analysis.toml, with the grid file that it names."""

from pathlib import Path
from typing import Any, Literal

from metahunt.errors import InputError
from metahunt.protocol.analysis.grid import WEIGHT
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.support.files import read_toml
from metahunt.support.text import label_key
from metahunt.support.validation import Closed, validate
from metahunt.tables.reader import open_table


class _GridFile(Closed):
    file: str
    decimal: Literal[".", ","] | None = None
    weight_column: str | None = None


def read_analysis(path: Path) -> Analysis:
    document = read_toml(path)
    grid = document.get("grid")
    if isinstance(grid, dict) and "file" in grid:
        del document["grid"]
        question = validate(Question, document, str(path), code="invalid_analysis")
        source = validate(_GridFile, grid, f"[grid] in {path}", code="invalid_analysis")
        document["grid"] = _read_grid(path.parent / source.file, source, question.features)
    return validate(Analysis, document, str(path), code="invalid_analysis")


def _read_grid(path: Path, source: _GridFile, features: dict[str, Feature]) -> dict[str, Any]:
    weight = source.weight_column or "weight"
    # "weight" is also a common feature. Then the grid has weights only under another name.
    is_feature = label_key(weight) in map(label_key, features)
    if is_feature and source.weight_column:
        raise InputError(
            f'weight_column "{weight}" is a feature. Name another column.', code="invalid_analysis"
        )
    required = features | ({weight: WEIGHT} if source.weight_column else {})
    table = open_table(
        path, required, optional=[] if weight in required or is_feature else [weight]
    )
    specs = {name: features.get(name, WEIGHT) for name in table.cells}
    columns = table.records(specs, source.decimal)
    points = {name: columns.pop(name) for name in features}
    return {"points": points, "weights": columns.get(weight)}
