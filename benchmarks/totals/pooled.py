"""The same model of the pooled rows, by statsmodels. It has a straight line for each number."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array


def difference(
    manifest: Manifest, rows: pd.DataFrame, weights: Array, within: Mapping[str, Any], arm: int = 1
) -> tuple[float, float]:
    """Return an arm less the control among the people `within`, and its robust standard error.

    A risk by time is at the last time.
    """
    outcome, treatment = manifest.outcome, manifest.treatment
    assert treatment
    rows, weights = rows[weights > 0], weights[weights > 0]
    arms = np.array([rows[treatment.column] == level for level in treatment.levels], float).T
    parts = {
        name: _columns(rows[name], own.levels) for name, own in manifest.in_totals.traits.items()
    }
    own = np.column_stack([np.ones(len(rows)), *(parts.pop(name) for name in within)])
    shared = np.column_stack([np.empty((len(rows), 0)), *parts.values()])
    cuts = np.r_[0, manifest.layout.time_cuts]

    def design(arms: Array, span: int) -> Array:
        steps = np.tile(np.arange(1, len(cuts) - 1) == span, (len(rows), 1))
        by_arm = arms[:, :, None] * np.c_[own, steps][:, None]
        return np.column_stack([by_arm.reshape(len(rows), -1), shared])

    y, spans = rows[outcome.column].to_numpy(float), range(max(len(cuts) - 1, 1))
    x, people, options = design(arms, 0), np.arange(len(rows)), {}
    time = rows[outcome.follow_up].to_numpy(float) if outcome.follow_up else np.ones(len(rows))
    if outcome.times:
        entered = [(time > cuts[span]) | (span == 0) for span in spans]
        x = np.vstack([design(arms, span)[entered[span]] for span in spans])
        people = np.concatenate([people[own] for own in entered])
        span_of = np.repeat(spans, [own.sum() for own in entered])
        y = y[people] * (time[people] <= cuts[span_of + 1])
        time = (np.minimum(time[people], cuts[span_of + 1]) - cuts[span_of]).clip(1e-6)
    if outcome.follow_up:
        options["exposure"] = time
    kinds = {"mean": sm.families.Gaussian, "risk": sm.families.Binomial}
    family = kinds.get(outcome.kind, sm.families.Poisson)()
    fit = sm.GLM(y, x, family, var_weights=weights[people], **options).fit()
    scores = np.zeros((len(rows), x.shape[1]))
    np.add.at(scores, people, x * (weights[people] * (y - fit.mu))[:, None])

    shares = weights * (time if outcome.kind == "rate" else 1)
    for name, condition in within.items():
        is_range = isinstance(condition, dict)
        low, high = (
            (condition.get("min", -np.inf), condition.get("max", np.inf)) if is_range else (0, 0)
        )
        shares = (
            shares
            * (rows[name].between(low, high) if is_range else rows[name] == condition).to_numpy()
        )
    shares, value, slope = shares / shares.sum(), 0.0, np.zeros(x.shape[1])
    for sign, place in ((1, arm), (-1, 0)):
        designs = [
            design(np.tile(np.eye(arms.shape[1])[place], (len(rows), 1)), span) for span in spans
        ]
        means = np.array([family.link.inverse(own @ fit.params) for own in designs])
        slopes = np.array([family.link.inverse_deriv(own @ fit.params) for own in designs])
        if outcome.times:
            surviving = np.exp(-np.diff(cuts) @ means)
            means, slopes = 1 - surviving[None], slopes * np.diff(cuts)[:, None] * surviving
        value += sign * shares @ means[0]
        slope += sign * sum((shares * own) @ at for own, at in zip(slopes, designs, strict=True))
    return value, float(np.linalg.norm(scores @ fit.normalized_cov_params @ slope))


def _columns(cells: pd.Series, levels: list[str] | None) -> Array:
    if levels:
        found = pd.get_dummies(cells.fillna("blank"), dtype=float)
        return found.drop(columns=found.sum().idxmax()).to_numpy()
    blank = [cells.isna()] * bool(cells.isna().any())
    return np.column_stack([((cells - cells.mean()) / cells.std()).fillna(0), *blank])
