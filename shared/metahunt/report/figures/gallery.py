"""Every figure of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import Array, finite_vector
from metahunt.errors import InputError
from metahunt.method.evaluation.from_folds import score_folds
from metahunt.method.evaluation.refitted import Evaluation
from metahunt.method.functionals import Functional, measure
from metahunt.method.intervals.conformal import calibrate, population, predict_interval
from metahunt.method.model import Model
from metahunt.method.options import interval_options
from metahunt.method.sites.checks import row_names
from metahunt.method.sites.shrinkage import shrunk_functions
from metahunt.method.summary.overall import summarise_sites
from metahunt.named_points import Points
from metahunt.report.figures import of_fit, of_sites, of_targets
from metahunt.report.figures.canvas import Figure
from metahunt.report.figures.of_summary import plot_summary
from metahunt.report.figures.slices import Slice, reduced, slice_along
from metahunt.text import quoted


@dataclass(frozen=True, eq=False, repr=False)
class Figures:
    """Draws a fit, as the dashboard and the report do. `MetaHunt.figures` makes one.

    Each method returns a matplotlib figure. A curve runs along `feature`, by default the first
    numeric one, and averages over the others. `interval` is as in `predict_interval`.
    """

    model: Model
    points: Points
    names: Sequence[str]
    quantity: str

    @property
    def features(self) -> list[str]:
        """The grid's features, numeric ones first."""
        return sorted(self.points, key=lambda name: isinstance(self.points[name][0], str))

    def sites(self, feature: str | None = None) -> Figure:
        """Each site's own function. With error curves, it is shrunk towards its prediction."""
        sites, along = self.model.sites, self._along(feature)
        curves = shrunk_functions(sites, self.model.rule.values(sites.covariates)) @ along.matrix
        mean = curves.mean(axis=0)
        if sites.gaps is not None:
            curves = np.where(sites.gaps @ along.shares > 0.5, np.nan, sites.clip(curves))
        return of_sites.plot_sites(curves, self._shown(mean), along, self.quantity)

    def bases(self, feature: str | None = None) -> Figure:
        bases, along = self.model.basis_mixing @ self.model.sites.functions, self._along(feature)
        return of_sites.plot_bases(self._shown(bases @ along.matrix), along, self.quantity)

    def summary(
        self, functional: Functional = "mean", target_weights: Any = None, alpha: float = 0.05
    ) -> Figure:
        """The forest plot of `MetaHunt.summary`: the overall estimate above each site's."""
        if functional is None:
            raise InputError('A forest plot draws one number a site. Give functional="mean".')
        sites, alpha = self.model.sites, interval_options(alpha=alpha).alpha
        asked = measure(functional, population(sites.grid_weights, target_weights), sites.support)
        found = summarise_sites(sites, asked, alpha, self.names)
        rows = {"Overall": np.array([found.estimate, found.lower, found.upper])}
        return plot_summary(rows, found.sites, alpha, self.quantity, asked.bounds(sites.bounds))

    def weights(self) -> Figure:
        """Each site's weights on the bases."""
        return of_sites.plot_weights(self.model.weights, self.names)

    def choice_of_k(self) -> Figure:
        """The reconstruction error with its elbow, and the cross-validation error."""
        return of_fit.plot_choice_of_k(self.model)

    def covariates(self) -> Figure:
        """How each covariate moves the predicted mean."""
        if not self.model.covariates_used:
            raise InputError("This fit uses no covariates, so there is none to draw.")
        return of_fit.plot_covariates(self.model, self.own_values(), self.quantity)

    def left_out(self, evaluation: Evaluation | None = None) -> Figure:
        """Sites' means against their predictions, from `evaluate()` or else the fit's folds."""
        evaluation = evaluation or score_folds(self.model)
        if evaluation.observed.ndim != 1:
            raise InputError('This draws one number a site. Evaluate with functional="mean".')
        return of_fit.plot_left_out(evaluation, self.quantity)

    def curve(
        self,
        target: Any,
        feature: str | None = None,
        alpha: float = 0.05,
        *,
        truth: Any = None,
        **interval: Any,
    ) -> Figure:
        """One target's function, with an interval at each point. `truth` (G,) is drawn if known.

        With error curves, the interval for the true value is drawn inside the conformal one.
        """
        along, options = self._along(feature), interval_options(alpha=alpha, **interval)
        model = reduced(self.model, along.matrix, along.shares)
        found = predict_interval(model, self._one(target), calibrate(model, options))
        ends = [found.estimate, found.lower, found.upper]
        if options.cover == "estimate" and not model.sites.lacks_curves.all():
            asked = calibrate(model, interval_options(alpha=alpha, cover="truth"))
            true = predict_interval(model, self._one(target), asked)
            ends += [true.lower, true.upper]
        if truth is not None:
            truth = finite_vector(truth, "truth", len(along.matrix), "grid point") @ along.matrix
        mean = self._shown(model.sites.functions.mean(axis=0))
        return of_targets.plot_curve(np.vstack(ends), mean, along, self.quantity, alpha, truth)

    def forest(
        self,
        targets: Any,
        alpha: float = 0.05,
        functional: Functional = "mean",
        target_weights: Any = None,
        **interval: Any,
    ) -> Figure:
        """The targets' means, or another functional, among those of the sites."""
        if functional is None:
            raise InputError('A forest plot draws one number a site. Give functional="mean".')
        encoded = self.model.sites.encoding.encode(targets, "targets")
        options = interval_options(alpha=alpha, **interval)
        calibration = calibrate(self.model, options, functional, target_weights)
        found = predict_interval(self.model, encoded, calibration)
        return of_targets.plot_forest(
            np.vstack([found.estimate, found.lower, found.upper]),
            row_names(targets) or numbered("Target", len(encoded)),
            self.own_values(functional, target_weights),
            self.names,
            self.quantity,
            alpha,
            None,
        )

    def contributions(self, target: Any) -> Figure:
        """The sites that count most in one target's prediction."""
        shares = self.model.rule.contributions(self._one(target))[0]
        return of_targets.plot_contributions(shares, self.names)

    def own_values(self, functional: Functional = "mean", target_weights: Any = None) -> Array:
        """Return the functional of each site's own function, or NaN if it has too many gaps."""
        sites = self.model.sites
        asked = measure(functional, population(sites.grid_weights, target_weights), sites.support)
        return asked.of_sites(sites.functions, sites.has_value)[:, 0]

    def _shown(self, curves: Array) -> Array:
        """Unbiased lines run on beyond the bounds, where no real function is."""
        return curves if self.model.sites.gaps is None else self.model.sites.clip(curves)

    def _along(self, feature: str | None) -> Slice:
        feature = self.features[0] if feature is None else feature
        if feature not in self.points:
            raise InputError(f"The grid has no feature {feature!r}. Give {quoted(self.points)}.")
        return slice_along(self.points, feature, self.model.sites.norm, self.model.rule.support)

    def _one(self, target: Any) -> Array:
        encoded = self.model.sites.encoding.encode(target, "target")
        if len(encoded) != 1:
            raise InputError(f"This draws one target, and was given {len(encoded)}. Pass one row.")
        return encoded


def figures_of(model: Model, grid: Any, sites: Any, quantity: str) -> Figures:
    """Check what a user says of the grid and the sites."""
    n_sites, n_points = model.sites.functions.shape
    grid = pd.DataFrame({"point": range(1, n_points + 1)} if grid is None else grid)
    if grid.columns.tolist() == [0]:
        grid = grid.set_axis(["x"], axis=1)
    if len(grid) != n_points or grid.empty or grid.isna().any(axis=None):
        raise InputError(f"grid must have {n_points} complete rows, one for each column of F.")
    names = numbered("Site", n_sites) if sites is None else list(map(str, sites))
    if len(names) != n_sites:
        raise InputError(f"sites has {len(names)} names. Give {n_sites}, one for each row of F.")
    points = {
        str(name): (column if column.dtype.kind in "iuf" else column.astype(str)).tolist()
        for name, column in grid.items()
    }
    return Figures(model, points, names, quantity)


def numbered(noun: str, count: int) -> list[str]:
    return [f"{noun} {number + 1}" for number in range(count)] if count > 1 else [noun]
