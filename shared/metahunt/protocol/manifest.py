"""An analysis as an analyst sends it, and the signed manifest that it becomes."""

from typing import Annotated, Any, Self

from pydantic import AwareDatetime, Discriminator, Tag, model_validator

from metahunt.protocol.envelope import Document
from metahunt.protocol.grid import DrawnGrid, Grid, check_grid_size
from metahunt.protocol.question import Question


def _kind_of_grid(grid: Any) -> str:
    given = isinstance(grid, Grid) or (isinstance(grid, dict) and "points" in grid)
    return "given" if given else "drawn"


class Analysis(Question):
    grid: Annotated[
        Annotated[Grid, Tag("given")] | Annotated[DrawnGrid, Tag("drawn")],
        Discriminator(_kind_of_grid),
    ] = DrawnGrid()

    @model_validator(mode="after")
    def _grid_suits_features(self) -> Self:
        if isinstance(self.grid, Grid):
            self.grid.check_against(self.features)
            return self
        check_grid_size(self.grid.size, len(self.features))
        for name, feature in self.features.items():
            if not (feature.range or feature.levels):
                raise ValueError(
                    f"features.{name} has no `range` or `levels` to draw a grid from; "
                    "give it one, or give a grid file"
                )
        return self


class Manifest(Question, Document):
    payload_type = "application/vnd.metahunt.manifest.v1+json"
    newest_format = 2

    grid: Grid
    published_at: AwareDatetime

    @model_validator(mode="after")
    def _grid_suits_features(self) -> Self:
        self.grid.check_against(self.features)
        return self
