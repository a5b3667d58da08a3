"""The API's requests from DataFrames, and its answers as DataFrames. pandas loads on use."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

import numpy as np
from pydantic import BaseModel, Field

from metahunt.errors import InputError
from metahunt.protocol.api import Predictions, SiteEstimate, Summary, Tables, WithoutSite
from metahunt.support.text import quoted

if TYPE_CHECKING:
    import pandas as pd

Item = TypeVar("Item", bound=BaseModel)
_WORDS = ("arm", "level", "against", "includes", "left_out")


class Rows(list[Item], Generic[Item]):
    """A list that also becomes a DataFrame, with its columns even when it is empty."""

    def __init__(self, kind: type[Item], items: Iterable[Item] = ()) -> None:
        super().__init__(items)
        self._columns = list(kind.model_fields)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([item.model_dump() for item in self], columns=self._columns)


def as_records(targets: Any) -> list[dict[str, Any]]:
    """Take a DataFrame, a list of mappings, or one mapping."""
    if hasattr(targets, "columns"):
        # A frame without columns has no records, though each of its rows is a target.
        targets = targets.to_dict("records") or [{}] * len(targets)
    elif hasattr(targets, "items"):
        targets = [targets]
    try:
        # NumPy's scalars become Python's own.
        return [
            {key: value.item() if hasattr(value, "item") else value for key, value in row.items()}
            for row in targets
        ]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "targets must be a DataFrame, or one mapping of covariates each."
        ) from None


class PredictionTable(Predictions):
    """`labels` is the index of the DataFrame that gave the targets, if one did."""

    labels: list[Any] | None = Field(None, exclude=True, repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row a `target`, or for curves a row a `target` and grid `point`.

        An unbounded end is infinite. Where no site has a value, all three are NaN.
        """
        import pandas as pd

        rows = self.predictions

        def column(name: str, unbounded: float) -> Any:
            values = np.array([getattr(row, name) for row in rows], dtype=np.float64).ravel()
            return np.where(np.isnan(values), unbounded, values)

        index = pd.Index(self.labels or range(len(rows)), name="target", tupleize_cols=False)
        if isinstance(curve := rows[0].estimate, list):
            index = pd.MultiIndex.from_product(
                [index, range(len(curve))], names=["target", "point"]
            )
        ends = {"estimate": np.nan, "lower": -np.inf, "upper": np.inf}
        frame = pd.DataFrame({name: column(name, end) for name, end in ends.items()}, index=index)
        frame.loc[frame["estimate"].isna(), ["lower", "upper"]] = np.nan
        repeats = len(frame) // len(rows)
        frame["warnings"] = [text for row in rows for text in [" ".join(row.warnings)] * repeats]
        return frame


class SummaryTable(Summary):
    def to_frame(self) -> "pd.DataFrame":
        """Return the sites' own and shrunken estimates, a row a `site`, or for curves a `point`."""
        frame = Rows(SiteEstimate, self.sites).to_frame().set_index("site")
        if isinstance(self.estimate, list):
            frame["point"] = [list(range(len(self.estimate)))] * len(frame)
            frame = frame.explode(list(frame)).set_index("point", append=True)
        if self.leave_one_out is not None:
            without = Rows(WithoutSite, self.leave_one_out).to_frame().set_index("site")
            frame = frame.join(without.pop("weight")).join(without.add_suffix("_without"))
        return frame.astype(float).dropna(subset="estimate")


class PaperTables(dict[str, "pd.DataFrame"]):
    """A DataFrame for each table, by its name. `found` is the answer as the API gave it."""

    def __init__(self, found: Tables) -> None:
        import pandas as pd

        super().__init__()
        self.found, self.notices, self.warnings = found, found.notices, found.warnings
        for name, rows in found.tables.items():
            frame = self[name] = pd.DataFrame(rows)
            empty = [own for own in rows[0] if own not in _WORDS and frame[own].isna().all()]
            frame[empty] = frame[empty].astype(float)

    def __missing__(self, name: str) -> NoReturn:
        why = self.found.absent.get(name, f"This fit has {quoted(self)}.")
        raise KeyError(f"There is no table of {name}. {why}")

    def save(self, out: Path | str) -> None:
        """Write a workbook if `out` ends in .xlsx, or else a folder of CSV files."""
        from metahunt.tables.workbook import save_tables

        save_tables(self.found, Path(out))
