"""Warnings over the wire: as text in `warnings`, and with their codes in `notices`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    BaseModel,
    Field,
    GetPydanticSchema,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    computed_field,
    model_validator,
)

from metahunt.support.notices import Notice

# 0.1 and 0.2 stored and sent text alone. These of their warnings are still known by their words.
_OLDER = (
    Notice("poor_low_rank_fit", "The low-rank fit is poor"),
    Notice("fewer_bases", "The rank of the sites' functions"),
    Notice("not_denoised", "Denoising left too few"),
    Notice("penalised_weights", "The Dirichlet regression was penalised"),
    Notice("useless_covariate", "The covariate "),
    Notice("calibration_ignored", "calibration was ignored"),
    Notice("unbounded_interval", "The interval is unbounded"),
)


def _as_notice(given: Any, as_text: ValidatorFunctionWrapHandler) -> Notice:
    if isinstance(given, Notice):
        return given
    text = as_text(given)
    known = (own.reworded(text) for own in _OLDER if text.startswith(own))
    return next(known, Notice("uncoded", text))


_AS_TEXT = GetPydanticSchema(
    lambda _, schema_of: schema_of(Annotated[str, WrapValidator(_as_notice)])
)
Text = Annotated[Notice, _AS_TEXT]


def coded(warnings: Iterable[Notice]) -> list["CodedText"]:
    return [CodedText(code=own.code, text=own) for own in warnings]


class CodedText(BaseModel):
    code: str
    text: str


class Warned(BaseModel):
    """In Python each of the `warnings` is a `Notice`, so the two lists cannot come apart."""

    if TYPE_CHECKING:  # each body declares it, which keeps the order of its fields
        warnings: list[Notice] = Field([])

    @computed_field(description="The warnings, each with a code for programs to go by.")  # type: ignore[prop-decorator]
    @property
    def notices(self) -> list[CodedText]:
        return coded(self.warnings)

    @model_validator(mode="before")
    @classmethod
    def _with_their_codes(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(sent := given.get("notices"), list)):
            return given
        read = map(CodedText.model_validate, sent)
        return given | {"warnings": [Notice(own.code, own.text) for own in read]}
