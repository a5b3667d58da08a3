"""The target model as its user holds it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.options import interval_options
from metahunt.people.reading import read_features, read_rows
from metahunt.people.source import RowSource
from metahunt.protocol.analysis.feature import made_from
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.arrays import Array
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice, warn
from metahunt.support.validation import validate
from metahunt.target import evaluating, reused_rows, storage
from metahunt.target.own_rows import Cases, cases_of
from metahunt.target.updating import updated
from metahunt.target.validation import Validation, validate_on

Table = pd.DataFrame | Path | str | None
_ANSWERS_A_PART = 50_000
_UNBOUNDED = Notice(
    "predictions_unbounded",
    "The intervals are unbounded, since too few sites calibrate them. Raise alpha.",
)


@dataclass(frozen=True, repr=False)
class TargetModel:
    """One site's predicted function, which needs no server. `Client.target_model` gives one.

    `rows` is a DataFrame, or any file that a site can read. Rows never leave this machine.
    `settings` are those of an analysis in site.toml: `columns`, `missing`, `decimal`, `sheet`,
    `id`, and in place of `rows` a `query` and its `database`.
    """

    document: ModelDocument

    @classmethod
    def load(cls, path: Path | str) -> "TargetModel":
        return cls(storage.read_model(Path(path)))

    def save(self, path: Path | str) -> None:
        """Write versioned JSON. Only its owner can read the file of an updated model."""
        write_atomically(Path(path), storage.as_bytes(self.document), private=bool(self.own_rows))

    @property
    def notices(self) -> list[Notice]:
        """What the model cannot do, and where it extrapolates."""
        return self.document.notices

    @property
    def notes(self) -> list[str]:
        return list(self.notices)

    @property
    def own_rows(self) -> int:
        """How many of the target's rows have updated it. With any, it must stay at that site."""
        return self.document.own_rows

    def predict(self, rows: Table, alpha: float = 0.05, **settings: Any) -> pd.DataFrame:
        """Return `estimate`, `lower`, `upper` and `reason`, on the rows' index.

        The interval is for the true value among people like this one. Where there is no number,
        `reason` says why. With arms or times the index repeats, and they are columns. A file's
        index is its `id` column if one is named, and otherwise counts its rows from 0.
        """
        return pd.concat(list(self.predict_in_parts(rows, alpha, **settings)))

    def predict_in_parts(
        self, rows: Table, alpha: float = 0.05, **settings: Any
    ) -> Iterator[pd.DataFrame]:
        """Give the same a part at a time, for more people than memory would hold the answers of."""
        question, alpha = self.document.question, interval_options(alpha=alpha).alpha
        source, frame = _source(rows, settings)
        cells, ids, notes = read_features(question, source, frame)
        index = pd.RangeIndex(len(cells)) if ids is None else pd.Index(ids, name=source.id)
        index, size = index if frame is None else frame.index, _ANSWERS_A_PART // len(self._strata)
        for start in range(0, len(cells) or 1, size):
            part = self._predicted(cells[start : start + size], index[start : start + size], alpha)
            if np.isinf(part["upper"]).any() and _UNBOUNDED not in notes:
                notes.append(_UNBOUNDED)
            yield part
        warn(notes)

    def update(self, rows: Table, **settings: Any) -> "TargetModel":
        """Return a new model that has also learnt from these rows, which need outcomes."""
        document = self.document
        if not all(block.factor for block in document.blocks):
            raise InputError(
                "This model cannot be updated, since its fit has no error curves to say how much "
                "sites really differ. Ask for an analysis with `uncertainty = true`."
            )
        if isinstance(rows, pd.DataFrame) and not len(rows):
            return self
        if (cases := self._cases(rows, settings)) is None:
            text = "No eligible row has an outcome, so the model stays as it is."
            warn([Notice("nothing_to_learn", text)])
            return self
        used = reused_rows.traces_of(document, cases.rows.of(np.asarray(cases.usable.any(axis=1))))
        notes = cases.notes
        if reused := reused_rows.reuse(document, used)[1]:
            twice = "Such rows now count twice, so update the original model instead."
            notes.append(reused.reworded(f"{reused} {twice}"))
        if document.site and not document.own_rows:
            text = "This model holds the site's release, so give only rows that were not in that."
            notes.append(Notice("model_holds_release", text))
        warn(notes)
        with _withholding_cells():
            changes = {
                "blocks": updated(document, cases),
                "own_rows": document.own_rows + len(used),
                "traces": reused_rows.kept(document, used),
            }
        return TargetModel(document.model_copy(update=changes))

    def validate(self, rows: Table, alpha: float = 0.05, **settings: Any) -> Validation:
        """Set the rows' outcomes against their predictions."""
        document, cases = self.document, self._cases(rows, settings)
        if cases is None:
            raise InputError("No eligible row has an outcome. Give rows with outcomes.")
        reused = reused_rows.reuse(document, reused_rows.traces_of(document, cases.rows))
        if document.site and not reused[1]:
            text = "This model holds the site's release, and so any rows that were in it."
            reused = None, Notice("model_holds_release", text)
        with _withholding_cells():
            found = validate_on(document, cases, interval_options(alpha=alpha).alpha, reused)
        warn(found.notes)
        return found

    def __repr__(self) -> str:
        question, updates = self.document.question, f", updated with {self.own_rows:,} rows"
        about = question.quantity + updates * bool(self.own_rows)
        return f'<TargetModel of "{question.name}": {about}>'

    @property
    def _strata(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_product(list(self.document.question.strata.values()) or [[0.0]])

    def _predicted(self, cells: Array, index: pd.Index, alpha: float) -> pd.DataFrame:
        question, strata = self.document.question, self._strata
        features = made_from(cells, question.features)
        places, texts = evaluating.reasons(self.document, features, cells)
        # Nothing is worked out for a value that is far outside, since it could overflow.
        features = np.where(np.asarray(places.all(axis=(1, 2)))[:, None], np.nan, features)
        ends = np.where(places, np.nan, evaluating.intervals(self.document, features, alpha))
        columns: dict[str, Any] = {
            name: np.tile(strata.get_level_values(place), len(features))
            for place, name in enumerate(question.strata)
        }
        columns |= dict(zip(["estimate", "lower", "upper"], ends.reshape(3, -1), strict=True))
        columns["reason"] = np.array(texts, object)[places.ravel()]
        return pd.DataFrame(columns, index.repeat(len(strata)))

    def _cases(self, rows: Table, settings: dict[str, Any]) -> Cases | None:
        found = read_rows(self.document.question, *_source(rows, settings), keep_outside=True)
        with _withholding_cells():
            return cases_of(self.document, found) if found.n_people else None


def _source(rows: Table, settings: dict[str, Any]) -> tuple[RowSource, pd.DataFrame | None]:
    if isinstance(rows, pd.DataFrame):
        return validate(RowSource, settings, "A setting"), rows
    if not (isinstance(rows, Path | str) or (rows is None and settings.get("query"))):
        raise InputError("rows must be a DataFrame or the path of a file.")
    return validate(RowSource, settings | {"data": rows}, "A setting"), None


@contextmanager
def _withholding_cells() -> Iterator[None]:
    try:
        with np.errstate(over="raise"):
            yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"Learning from the rows failed with {type(error).__name__}. The details are withheld, "
            "since they may quote the data. Check the data for extreme values.",
            code="learner_failed",
        ) from None
