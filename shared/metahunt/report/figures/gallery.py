"""Every figure of one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metahunt.answers import queries
from metahunt.answers.new_sites import numbered
from metahunt.answers.sections.baseline import baseline_stratum, places_of, within
from metahunt.answers.subject import Subject
from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.terms import Terms
from metahunt.answers.words.wording import capitalised
from metahunt.errors import InputError
from metahunt.method.evaluation.from_folds import score_folds
from metahunt.method.evaluation.refitted import Evaluation
from metahunt.method.functionals import Functional
from metahunt.method.intervals.conformal import calibrate, predict_interval
from metahunt.method.measuring.measures import measure_on
from metahunt.method.model import Model
from metahunt.method.options import interval_options
from metahunt.method.sites.checks import row_names
from metahunt.method.sites.shrinkage import shrunk_functions
from metahunt.method.standins.carrying import carried_alone
from metahunt.method.summary.overall import summarise_sites
from metahunt.populations.named_points import Points, stratifying
from metahunt.populations.on_the_grid import weighed
from metahunt.populations.stand_ins import moved
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.population import People
from metahunt.protocol.api import Query
from metahunt.report.figures import of_fit, of_sites, of_targets
from metahunt.report.figures.canvas import Figure
from metahunt.report.figures.of_arms import plot_arms
from metahunt.report.figures.of_summary import plot_summary
from metahunt.report.figures.slices import Slice, slice_along, slice_among
from metahunt.support.arrays import Array, distribution, finite_vector
from metahunt.support.text import quoted


@dataclass(frozen=True, eq=False, repr=False)
class Figures:
    """Draws a fit, as the dashboard and the report do. `MetaHunt.figures` makes one.

    Each method returns a matplotlib figure. A curve runs along `feature`, by default the first
    numeric one, and averages over the others. `interval` is as in `predict_interval`.

    Where the grid has arms or times, a figure of one function shows the control arm at the last
    time. `within` chooses another.
    """

    model: Model
    points: Points
    names: Sequence[str]
    quantity: str
    strata: Strata = field(default_factory=Strata)
    labels: Mapping[str, str] = field(default_factory=dict)
    terms: Terms = field(default_factory=Terms)

    @cached_property
    def subject(self) -> Subject:
        given = self.points, self.quantity, self.strata, self.labels, self.terms
        return Subject(*given, self.model.sites.bounds)

    @property
    def features(self) -> list[str]:
        """The grid's features, numeric ones first."""
        return self.subject.features

    def label(self, name: str) -> str:
        return self.subject.label(name)

    def called(self, stratum: Mapping[str, Any]) -> str:
        return self.terms.called(stratum)

    def within(self, stratum: Mapping[str, Any]) -> "Figures":
        """Return the figures of one arm at one time, as in `within({"arm": "new", "day": 90})`."""
        return figures_for(*within(self.model, self.subject, stratum), self.names)

    def functional_of(self, query: Query) -> Functional:
        return queries.functional_of(self.model, query, self.points)

    @cached_property
    def baseline(self) -> "Figures":
        return self.within(self.baseline_stratum) if self.strata else self

    @cached_property
    def baseline_stratum(self) -> dict[str, Any]:
        return baseline_stratum(self.model, self.subject)

    def arms(self, feature: str | None = None, alpha: float = 0.05) -> Figure:
        """Each arm's overall function with its confidence interval, at the baseline's time."""
        if not (arm := self.strata.arm):
            raise InputError("The grid has no arms. Draw `sites` or `curve`.")
        curves = {}
        for name in self.strata.arms:
            own = self.within(self.baseline_stratum | {arm: name})
            if own.model.rule.support.any():
                along = own.along(feature)
                called = capitalised(self.terms.arm(name)) if self.terms.arms else name
                curves[called] = along, own._overall(along, alpha)
        if not curves:
            raise InputError("No arm has values at that time.", code="no_support")
        quantity = self.quantity_of()
        if time := self.strata.time:
            by = self.terms.by(self.baseline_stratum[time])
            quantity = replace(quantity, name=f"{quantity.name} {by}")
        return plot_arms(curves, quantity)

    def sites(self, feature: str | None = None, alpha: float = 0.05) -> Figure:
        """Each site's own function, and the overall one with its confidence interval.

        With error curves, a site's is shrunk towards its prediction.
        """
        if self.strata:
            return self.baseline.sites(feature, alpha)
        sites, along = self.model.sites, self.along(feature)
        curves = along.view(shrunk_functions(sites, self.model.rule.values(sites.covariates)))
        curves = np.where(along.view.gaps(sites.has_value), np.nan, sites.clip(curves))
        return of_sites.plot_sites(curves, self._overall(along, alpha), along, self.quantity_of())

    def bases(self, feature: str | None = None) -> Figure:
        if self.strata:
            return self.baseline.bases(feature)
        sites, along = self.model.sites, self.along(feature)
        curves = sites.clip(along.view.exact(self.model.basis_mixing @ sites.functions))
        return of_sites.plot_bases(curves, along, self.quantity_of())

    def summary(
        self, functional: Functional = "mean", target_weights: Any = None, alpha: float = 0.05
    ) -> Figure:
        """The overall estimate of `MetaHunt.summary`, above a forest plot or a funnel plot."""
        if functional is None:
            raise InputError('A forest plot draws one number a site. Give functional="mean".')
        sites, alpha = self.model.sites, interval_options(alpha=alpha).alpha
        asked = measure_on(sites, functional, target_weights)
        found = summarise_sites(sites, asked, alpha, self.names)
        rows = {"Overall": np.array([found.estimate, found.lower, found.upper])}
        return plot_summary(rows, found.sites, alpha, self.quantity_of(functional))

    def weights(self) -> Figure:
        """Each site's weights on the bases."""
        return of_sites.plot_weights(self.model.weights, self.names)

    def choice_of_k(self) -> Figure:
        """The reconstruction error with its elbow, and the cross-validation error."""
        return of_fit.plot_choice_of_k(self.model)

    def covariates(self, name: str | None = None) -> Figure:
        """How one covariate moves the predicted mean, or else each of the strongest."""
        if not self.model.covariates_used:
            raise InputError("This fit uses no covariates, so there is none to draw.")
        own = self.baseline
        if not (found := [one for one in own.dependences if name in (None, one.covariate)]):
            used = quoted(self.model.covariates_used)
            raise InputError(f"This fit uses no covariate {name!r}. Give {used}.")
        found = found[: of_fit.MOST_COVARIATES]
        return of_fit.plot_covariates(found, own.own_values(), own.quantity_of(), self.label)

    @cached_property
    def dependences(self) -> list[of_fit.Dependence]:
        return of_fit.dependences(self.model)

    def left_out(self, evaluation: Evaluation | None = None) -> Figure:
        """Sites' means against their predictions, from `evaluate()` or else the fit's folds."""
        if evaluation is None:
            own = self.baseline
            return of_fit.plot_left_out(score_folds(own.model), own.quantity_of())
        if evaluation.observed.ndim != 1:
            raise InputError('This draws one number a site. Evaluate with functional="mean".')
        return of_fit.plot_left_out(evaluation, Quantity(self.quantity))

    def curve(
        self,
        target: Any,
        feature: str | None = None,
        alpha: float = 0.05,
        *,
        stratum: Mapping[str, Any] | None = None,
        truth: Any = None,
        population: People | None = None,
        target_weights: Any = None,
        **interval: Any,
    ) -> Figure:
        """One target's function, with an interval at each point. `truth` (G,) is drawn if known.

        With error curves, the interval for the true value is drawn inside the conformal one. The
        other features are as in the target's `population`, or under its `target_weights`.
        With arms or times, it is the baseline's, but for what `stratum` names.
        """
        n_points = self.model.sites.n_published
        if target_weights is not None:
            target_weights = distribution(target_weights, "target_weights", n_points)
        if self.strata:
            stratum = self.baseline_stratum | dict(stratum or {})
            part = (part := places_of(self.model, self.subject, stratum))[part < n_points]
            weights = None if target_weights is None else target_weights[part]
            truth = np.asarray(truth)[part] if np.shape(truth) == (n_points,) else truth
            given = {"truth": truth, "population": population, "target_weights": weights}
            own = self.baseline if stratum == self.baseline_stratum else self.within(stratum)
            return own.curve(target, feature, alpha, **given | interval)
        along = self.along(feature, population, target_weights)
        options = interval_options(alpha=alpha, **interval)
        model, view = self.model, along.view
        found = predict_interval(model, self._one(target), calibrate(model, options, view))
        ends = [found.estimate, found.lower, found.upper]
        if options.cover == "estimate" and not model.sites.lacks_curves.all():
            asked = calibrate(model, interval_options(alpha=alpha, cover="truth"), view)
            true = predict_interval(model, self._one(target), asked)
            ends += [true.lower, true.upper]
        if truth is not None:
            truth = finite_vector(truth, "truth", n_points, "grid point")
            truth = view.exact(carried_alone(model.sites.stand_ins, truth)[None])[0]
        mean = model.sites.clip(view.exact(model.sites.functions.mean(axis=0)[None])[0])
        return of_targets.plot_curve(np.vstack(ends), mean, along, self.quantity_of(), alpha, truth)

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
        ends = np.vstack([found.estimate, found.lower, found.upper])
        labels = row_names(targets) or numbered("Target", len(encoded))
        own, quantity = self.own_values(functional, target_weights), self.quantity_of(functional)
        return of_targets.plot_forest(ends, labels, own, self.names, quantity, alpha, None)

    def contributions(self, target: Any) -> Figure:
        """The sites that count most in one target's prediction."""
        shares = self.model.rule.contributions(self._one(target))[0]
        return of_targets.plot_contributions(shares, self.names)

    def own_values(self, functional: Functional = "mean", target_weights: Any = None) -> Array:
        """Return the functional of each site's own function, or NaN if it has too many gaps."""
        return queries.own_values(self.model, functional, target_weights)

    def quantity_of(self, functional: Any = "mean") -> Quantity:
        return self.subject.quantity_of(functional)

    def _overall(self, along: Slice, alpha: float) -> Array:
        """Return the summary at each position, with its ends."""
        model, asked = self.model.asked(along.view)
        found = summarise_sites(model.sites, asked, alpha, ())
        return np.array([found.estimate, found.lower, found.upper])

    def along(
        self, feature: str | None, population: People | None = None, weights: Array | None = None
    ) -> Slice:
        if not self.features:
            raise InputError("The grid has no feature, so there is no curve to draw.")
        feature = self.features[0] if feature is None else feature
        if feature not in self.points:
            raise InputError(f"The grid has no feature {feature!r}. Give {quoted(self.points)}.")
        model, order = self.model, self.terms.levels.get(feature, ())
        if not model.rule.support.any():
            raise InputError("No site has a value there, so there is no curve.", code="no_support")
        if own := model.sites.stand_ins:
            population = population if weights is None else weighed(self.points, weights)
            people = moved(own.traits, own.people, population) if population else own.people
            along = slice_among(model.sites, people, feature, model.rule.support)
        else:
            weights = model.sites.norm if weights is None else weights
            along = slice_along(self.points, feature, weights, model.rule.support, order)
        levels = along.levels and [self.terms.level(feature, own) for own in along.levels]
        return replace(along, feature=self.label(feature), levels=levels)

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
    columns = [] if model.sites.strata is None else stratifying(points, model.sites.strata)
    words = [name for name in columns if isinstance(points[name][0], str)]
    numbers = [name for name in columns if name not in words]
    if len(model.sites.parts) > 1 and not (columns and max(len(words), len(numbers)) == 1):
        raise InputError(
            "The fit has strata, so grid needs the columns that tell them apart: one of words for "
            "the arms, one of numbers for the times, or both."
        )
    strata = Strata.among(points, next(iter(words), None), next(iter(numbers), None))
    return Figures(model, points, names, quantity, strata)


def figures_for(model: Model, subject: Subject, names: Sequence[str]) -> Figures:
    words = subject.quantity, subject.strata, subject.labels, subject.terms
    return Figures(model, subject.points, names, *words)
