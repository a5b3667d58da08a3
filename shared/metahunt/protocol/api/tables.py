"""A paper's tables."""

from typing import Literal, get_args

from pydantic import Field

from metahunt.method.options import Alpha, Scale
from metahunt.protocol.api.notices import Text, Warned
from metahunt.protocol.names import Name
from metahunt.support.validation import Closed

TableName = Literal[
    "flow",
    "people",
    "outcomes",
    "effects",
    "subgroups",
    "coefficients",
    "balance",
    "sites",
    "curves",
    "survival",
]
TABLE_NAMES: tuple[TableName, ...] = get_args(TableName)
Row = dict[str, int | float | str | None]


class TablesRequest(Closed):
    scale: Scale = Field("difference", description="How arms are compared.")
    alpha: Alpha = Field(0.05, description="The share of intervals that may miss.")
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")
    names: list[TableName] | None = Field(None, max_length=20, description="If absent, all.")


class Tables(Warned):
    """A table that the fit cannot give is `absent`, and a notice says what it needs."""

    tables: dict[str, list[Row]]
    absent: dict[str, str] = Field(description="What each of those needs.")
    warnings: list[Text]
    scale: str
    alpha: float
    fit: str | None = None
