"""A target model whose shape is the totals', with a site's departure from it by the releases."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from metahunt.method import links
from metahunt.method.basis import MOST_TERMS, Basis
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.target_model import Block, ModelDocument
from metahunt.support.arrays import Array
from metahunt.target.building import check_size, root_of
from metahunt.totals.estimates import Group, predicted
from metahunt.totals.model import Model
from metahunt.totals.opened import Totals, columns_of

# Some people are set at each of so many values of a number, or a curve could run wild in its tails.
_TICKS, _IN_THE_TAILS, _TAILS_SHARE = 17, 32, 1e-4
_SOME = 2048  # people, over whom a site's level is set


@dataclass(frozen=True, eq=False)
class Shape:
    """The model of all sites together, and the made-up people on whom it was fitted."""

    document: ModelDocument
    features: Array
    weights: Array
    _maps: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def departing(self, site: ModelDocument, usual: ModelDocument) -> ModelDocument:
        """Add how the releases' model of a `site` differs from theirs of the `usual` one."""
        (to_ours, to_typical), (from_usual, usual_typical) = map(self._mapped, (site, usual))
        blocks = []
        for own, theirs, base in zip(self.document.blocks, site.blocks, usual.blocks, strict=True):
            arms = zip(
                own.coefficients,
                theirs.coefficients @ to_ours.T,
                base.coefficients @ from_usual.T,
                strict=True,
            )
            is_known = [levels is not None for levels in theirs.levels]
            changes = {
                "coefficients": [
                    self._moved(*arm).tolist() if known else arm[0]
                    for arm, known in zip(arms, is_known, strict=True)
                ],
                "person_variance": theirs.person_variance,
            }
            every_arm = block_diag(*[to_ours] * len(is_known))
            if theirs.factor:
                both = np.hstack([np.array(own.factor), every_arm @ theirs.factor])
                changes["factor"] = root_of(both @ both.T).tolist()
            else:
                residuals = np.reshape(theirs.residuals or [], (-1, every_arm.shape[1]))
                changes |= {"factor": None, "residuals": (residuals @ every_arm.T).tolist()}
            blocks.append(own.model_copy(update=changes))
        typical = self.document.typical + site.typical @ to_typical - usual.typical @ usual_typical
        kept = {name: getattr(site, name) for name in ("site", "covariates", "notes")}
        return self.document.model_copy(
            update=kept | {"blocks": blocks, "typical": typical.tolist()}
        )

    def _moved(self, ours: list[float], site: Array, usual: Array) -> Array:
        """Releases are straight in the risk or rate. So a higher level, with the same slopes, looks
        steeper or flatter on the link's scale. That part of a departure is not carried over.
        """
        link, departure = self.document.link, site - usual
        if link == "identity":
            return np.asarray(ours + departure)
        z, ones = self._some_people, np.ones(_SOME)
        if (pattern := z @ usual - np.mean(z @ usual)).std() > 1e-6:
            departure = departure - usual * (pattern @ z @ departure) / (pattern @ pattern)
        means = np.array([links.mean_at(link, z @ own).mean() for own in (ours, site, usual)])
        wanted = links.mean_at(link, links.linear_at(link, means) @ np.array([1, 1, -1]) * ones)
        moved: Array = ours + departure
        moved[0] -= np.mean(z @ departure)
        moved[0] += links.regress(link, ones[:, None], z @ moved, wanted, ones, np.eye(1) * 1e-9)[
            0
        ][0]
        return moved

    @cached_property
    def _some_people(self) -> Array:
        picks = np.random.default_rng(0).choice(len(self.weights), _SOME, p=self.weights)
        return self.document.basis.columns(self.features[picks], np.array(self.document.typical))

    def _mapped(self, other: ModelDocument) -> tuple[Array, Array]:
        """Return what turns its coefficients, and its people's average columns, into ours."""
        if (key := repr(other.basis)) not in self._maps:
            known = ~np.isnan(self.features[:, : len(other.spans)]).any(axis=1)
            features, weights = (
                self.features[known],
                self.weights[known] / self.weights[known].sum(),
            )
            ours = self.document.basis.columns(features, np.array(self.document.typical))
            theirs = other.basis.columns(features[:, : len(other.spans)])
            self._maps[key] = (
                self.document.basis.project(ours, weights) @ theirs,
                other.basis.project(theirs, weights) @ ours,
            )
        return self._maps[key]


def shape_of(
    question: Question,
    traits: list[int],
    closed: Mapping[int, list[str]],
    totals: Totals,
    model: Model,
    fit: str,
) -> Shape:
    """The question's features are these of the totals' `traits`. The others are averaged over."""
    layout, specs, link = totals.layout, list(question.features.values()), question.link
    people, weights = _with_tails(totals)
    z = columns_of(layout, totals.choice, people)
    low, high = np.reshape([own.range or (0, 1) for own in specs], (-1, 2)).T
    features = low + (high - low) * people[:, traits]
    widths = [
        len(own.levels) - 1
        if own.levels
        else MOST_TERMS * (layout.numbers[n].start in totals.choice.columns)
        for n, own in zip(traits, specs, strict=True)
    ]
    basis = Basis([own.range for own in specs], widths, [])
    check_size(basis, layout.arms, len(layout.times) or 1)
    is_known = np.c_[~np.isnan(features), np.ones(len(weights))][:, basis.owners]
    typical = weights @ basis.columns(features) / np.maximum(weights @ is_known, 1e-12)
    columns, outcome = basis.columns(features, typical), question.outcome
    least, most = outcome.range if outcome.kind == "mean" and outcome.range else (0, 1)
    levels = [
        [place for place, level in enumerate(own.levels or ()) if level not in closed[n]]
        for n, own in zip(traits, specs, strict=True)
    ]

    def fitted(group: Group) -> tuple[Array, Array]:
        """Return an arm's coefficients, and their slopes in the model's parameters."""
        values, slopes = predicted(totals, model, z, group, columns.T * weights)
        values, slopes = least + (most - least) * values, (most - least) * slopes
        start = links.linear_at(link, np.array(np.clip(weights @ values, *_inside(link))))
        ridge = basis.ridge(1e-8 * float(links.slope_at(link, weights @ values) + 1e-9))
        found, curvature, _ = links.regress(
            link, columns, start + 0 * values, values, weights, ridge
        )
        return found + start * (np.arange(len(found)) == 0), np.asarray(
            np.linalg.solve(curvature, slopes), float
        )

    blocks, nothing = [], (np.zeros(len(typical)), np.zeros((len(typical), len(model.parameters))))
    for time in layout.times or [None]:
        is_timely = time is None or time in totals.choice.times
        is_open = [is_timely and arm in totals.choice.arms for arm in range(layout.arms)]
        found = [fitted(Group(arm, time)) if own else nothing for arm, own in enumerate(is_open)]
        slopes = np.vstack([own[1] for own in found])
        blocks.append(
            Block(
                coefficients=[own[0].tolist() for own in found],
                factor=root_of(slopes @ model.covariance @ slopes.T).tolist(),
                levels=[levels if own else None for own in is_open],
            )
        )
    parts = {"typical": typical.tolist(), "blocks": blocks, **vars(basis)}
    document = ModelDocument(
        question=question, fit=fit, covariates={}, notes=[], link=link, **parts
    )
    return Shape(document, features, weights)


def _inside(link: links.Link) -> tuple[float, float]:
    return {"logit": (1e-9, 1 - 1e-9), "log": (1e-300, np.inf)}.get(link, (-np.inf, np.inf))


def _with_tails(totals: Totals) -> tuple[Array, Array]:
    weights = totals.weights.sum(axis=0) / totals.weights.sum()
    picks = np.searchsorted(weights.cumsum(), (np.arange(_IN_THE_TAILS) + 0.5) / _IN_THE_TAILS)
    people = [totals.stand_ins]
    for trait in totals.layout.numbers:
        people.append(totals.stand_ins[picks].repeat(_TICKS, axis=0))
        people[-1][:, trait] = np.tile(np.linspace(0, 1, _TICKS), _IN_THE_TAILS)
    everyone = np.vstack(people)
    weights = np.r_[
        weights, np.full(len(everyone) - len(weights), _TAILS_SHARE / _TICKS / _IN_THE_TAILS)
    ]
    return everyone, weights / weights.sum()
