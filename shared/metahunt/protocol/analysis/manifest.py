"""An analysis as an analyst sends it, and the signed manifest that it becomes."""

import math
from typing import Annotated, Any, Self

from pydantic import AwareDatetime, Discriminator, Tag, model_validator

from metahunt.protocol.analysis.grid import (
    MOST_CURVE_VALUES,
    MOST_GRID_CELLS,
    MOST_GRID_POINTS,
    USUAL_CURVES,
    DrawnGrid,
    Grid,
    check_grid_size,
)
from metahunt.protocol.analysis.outcome import Outcome
from metahunt.protocol.analysis.policy import USUAL_MOST_POINTS, USUAL_MOST_TIMES
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.protocol.analysis.totals import TotalsKeys
from metahunt.protocol.envelope import Document
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt.support.validation import added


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
        if not self.features and self.grid != DrawnGrid():
            raise ValueError("an analysis without features has no [grid]; remove it")
        if not self.has_releases and self.grid != DrawnGrid():
            raise ValueError("with `releases = false` there is no [grid]; remove it")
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

    @model_validator(mode="after")
    def _strata_leave_room(self) -> Self:
        size = len(self.grid) if isinstance(self.grid, Grid) else self.grid.size
        size, copies = size if self.on_the_grid else 1, _copies(self)
        most = min(MOST_GRID_POINTS, MOST_GRID_CELLS // max(len(self.features | self.strata), 1))
        reason = f"a grid holds at most {most:,}"
        if self.uncertainty and (room := MOST_CURVE_VALUES // USUAL_CURVES) < most:
            most = room
            reason = (
                f"a release has room for {USUAL_CURVES} error curves of at most {most:,} points "
                f"({MOST_CURVE_VALUES:,} numbers)"
            )
        if self.strata and size * copies > most:
            raise ValueError(
                f"the grid has {_arithmetic(self, size)}, and {reason}. Give at most "
                f"{most // copies:,} points, or fewer times"
            )
        return self


class Manifest(Question, Document):
    """The `grid` runs over the analyst's points, then any arms, then any times."""

    payload_type = "application/vnd.metahunt.manifest.v1+json"
    newest_format = 3

    grid: Grid
    published_at: AwareDatetime
    sealed_to: TotalsKeys | None = added(None, "The keys for contributions' seeds.", since=3)

    @property
    def grid_columns(self) -> dict[str, Feature]:
        return self.on_the_grid | {name: self.columns[name] for name in self.strata}

    def feature_points(self) -> Array:
        """Return the analyst's points as numbers, each once."""
        return self.grid.as_numbers(self.on_the_grid)[:: _copies(self)]

    def of_hazards(self) -> list["Manifest"]:
        """Return the questions that a release also answers for a hazard ratio, if any.

        Each asks for the arms' rates, with the site's cumulative hazard as a person's exposure.
        The first is for everyone, as Cox's model with the arm alone. Any second is by features.
        """
        outcome, treatment = self.outcome, self.treatment
        if not (outcome.hazard_ratio and self.has_releases and treatment and outcome.times):
            return []
        rate = Outcome(column=outcome.column, levels=["0", "1"], exposure=outcome.time)
        step, grid = len(outcome.times), self.grid
        points = {name: own[::step] for name, own in grid.points.items() if name != outcome.time}
        grid = Grid(points=points, weights=grid.weights and grid.weights[::step], drawn=grid.drawn)
        by_features = self.model_copy(update={"outcome": rate, "grid": grid, "totals": None})
        overall = {
            "features": {},
            "confounders": {} if treatment.chances else self.traits,
            "grid": Grid(points={treatment.column: treatment.levels}),
        }
        return [by_features.model_copy(update=overall), *[by_features] * bool(self.features)]

    def cautions(self) -> list[Notice]:
        """Return what may keep sites from answering, or not do what the analyst meant."""
        found, size = [], len(self.grid) // _copies(self)
        if len(self.grid) > USUAL_MOST_POINTS:
            found.append(
                Notice(
                    "large_grid",
                    f"The grid has {_arithmetic(self, size)}. By default, sites decline one of "
                    f"over {USUAL_MOST_POINTS:,}. Publish at most "
                    f"{USUAL_MOST_POINTS // _copies(self):,} points under a new name, or ask the "
                    "sites to raise `max_grid_points`.",
                )
            )
        if (times := len(self.outcome.times or ())) > USUAL_MOST_TIMES:
            found.append(
                Notice(
                    "many_times",
                    f"The analysis has {times} times. By default, sites decline more than "
                    f"{USUAL_MOST_TIMES}. Publish fewer under a new name, or ask the sites to "
                    "raise `max_times`.",
                )
            )
        sources = {spec.source for spec in self.covariates.values()}
        if not (self.treatment or self.totals) and self.confounders.keys() - sources:
            found.append(
                Notice(
                    "unused_confounders",
                    "There is no treatment, so the confounders change nothing.",
                )
            )
        return found

    @model_validator(mode="after")
    def _grid_suits_features(self) -> Self:
        if bool(self.sealed_to) != bool(self.totals):
            raise ValueError("`sealed_to` and `totals` go together")
        self.grid.check_against(self.grid_columns)
        own = {name: self.grid.points[name][:: _copies(self)] for name in self.on_the_grid}
        if self.strata and Grid(points=own).crossed_with(self.strata).points != self.grid.points:
            raise ValueError("the grid must repeat each point for every arm and then every time")
        return self


def _copies(question: Question) -> int:
    return math.prod(map(len, question.strata.values()))


def _arithmetic(question: Question, size: int) -> str:
    factors = [
        counted(len(cells), "arm" if name == question.arm_column else "time")
        for name, cells in question.strata.items()
    ]
    product = " x ".join([counted(size, "point"), *factors])
    return product + f" = {size * _copies(question):,} points" * bool(factors)
