"""Where a site's rows are, and how it writes them."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from metahunt.protocol.scalars import Label, Words
from metahunt.support.validation import Closed
from metahunt.tables.spelling import LocalColumn, Spellings


def _as_column(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


Columns = dict[Label, Annotated[LocalColumn, BeforeValidator(_as_column)]]


class RowSource(Closed):
    """The rows come from `data`, or from a `query`.

    `usual_columns` serve every analysis of a site, so this one may have no such column or level.
    """

    data: Path | None = None
    sheet: Label | None = None
    database: str | None = Field(None, repr=False)
    query: str | None = Field(None, repr=False)
    decimal: Literal[".", ","] | None = None
    id: Label | None = None
    missing: Words = Field(default_factory=list)
    where: dict[Label, Spellings] = Field(default_factory=dict)
    columns: Columns = Field(default_factory=dict)
    usual_columns: Columns = Field(default_factory=dict)

    @property
    def has_rows(self) -> bool:
        return bool(self.data or self.query)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.data and self.query:
            raise ValueError("give `data` or `query`, not both")
        return self
