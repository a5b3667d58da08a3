"""A target model as it is served and saved: plain numbers, and the question that they answer."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from metahunt.method.basis import MOST_TERMS, Basis
from metahunt.method.links import Link
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Number, Value
from metahunt.support.notices import Notice
from metahunt.support.validation import Closed

FORMAT = 2  # the newest. A model has the lowest that holds its question.
_Row = Annotated[list[Number], Field(fail_fast=True)]
_Matrix = Annotated[list[_Row], Field(fail_fast=True)]
# A file holds a note's words alone, since released programs refuse any field that they do not know.
# So this is the one place that knows a model's notes by their words.
_KNOWN_BY_WORDS = (
    Notice("covariate_outside_range", "outside the range of the sites"),
    Notice("model_without_errors", "no error curves"),
    Notice("model_out_of_date", "have changed since this model's fit"),
    Notice("model_of_all_sites", "of all the sites together"),
    Notice("model_of_a_usual_site", "for a usual site"),
    Notice("model_in_doubt", "doubts about this model's fit"),
)


def _with_code(note: str) -> Notice:
    known = (words.reworded(note) for words in _KNOWN_BY_WORDS if words in note)
    return note if isinstance(note, Notice) else next(known, Notice("older_note", note))


class Block(Closed):
    """The function at one time, with a row of `coefficients` an arm, on the link's scale.

    `factor` times its transpose is the covariance of their true values. A fit without error curves
    has held-out sites' `residuals` instead, on the outcome's scale. `levels` lists, by arm and
    feature, the places of the levels that have values, and is null for an arm that has none.
    """

    coefficients: _Matrix
    factor: _Matrix | None = None
    residuals: _Matrix | None = None
    levels: list[list[list[int]] | None]
    person_variance: Annotated[Number, Field(ge=0)] = 0


class ModelDocument(Closed):
    """`own_rows` counts the rows that updated it, and `traces` has salted hashes of them."""

    metahunt: Literal["target model"] = "target model"
    warning: str | None = None
    question: Question
    format: Literal[1, 2] = Field(1, validate_default=True)
    fit: Name
    site: Name | None = None
    covariates: dict[str, Value]
    notes: list[str]
    link: Link
    spans: list[tuple[Number, Number] | None]
    widths: list[Annotated[int, Field(ge=0, le=200)]]
    pairs: list[tuple[int, int]] = Field(max_length=100)
    typical: _Row = Field(description="The basis's average, which a missing feature gets.")
    blocks: list[Block]
    own_rows: int = Field(0, ge=0)
    traces: str = Field("", pattern="^[0-9a-f]*$")
    digest: str | None = Field(None, description="The SHA-256 of the other fields, as sorted JSON.")

    @property
    def notices(self) -> list[Notice]:
        return list(map(_with_code, self.notes))

    @property
    def basis(self) -> Basis:
        return Basis(self.spans, self.widths, self.pairs)

    @property
    def arms(self) -> list[str]:
        treatment = self.question.treatment
        return treatment.levels if treatment and self.question.arm_column else []

    @field_validator("format")
    @classmethod
    def _lowest_format(cls, _: int, info: ValidationInfo) -> int:
        question = info.data.get("question")
        return 2 if question and question.format > 2 else 1

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        features = list(self.question.features.values())
        fits = len(self.spans) == len(self.widths) == len(features) and all(
            span is None and width == len(own.levels) - 1
            if own.levels
            else span and width <= MOST_TERMS
            for own, span, width in zip(features, self.spans, self.widths, strict=True)
        )
        if not (fits and all(0 <= place < len(features) for pair in self.pairs for place in pair)):
            raise ValueError("its basis does not suit its features")
        size, arms = len(self.basis.bends), len(self.arms) or 1
        fits = len(self.typical) == size and len(self.traces) % 16 == 0
        fits &= len(self.blocks) == len(self.question.outcome.times or [None])
        for block in self.blocks:
            spread = block.factor or block.residuals or []
            fits &= [len(row) for row in block.coefficients] == [size] * arms
            fits &= all(len(row) == size * arms for row in spread)
            fits &= block.factor is None or len(block.factor) == size * arms
            fits &= len(block.levels) == arms
            fits &= all(own is None or len(own) == len(features) for own in block.levels)
        if not fits:
            raise ValueError("its tables of numbers do not have the sizes that its question needs")
        return self
