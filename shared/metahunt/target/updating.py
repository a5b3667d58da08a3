"""Bayes' rule, with the model as the prior and the target's own rows as the data."""

import numpy as np
from scipy.special import softmax

from metahunt.learners.propensity import chances_of_arms
from metahunt.method import links
from metahunt.method.links import Link
from metahunt.protocol.documents.target_model import Block, ModelDocument
from metahunt.support.arrays import Array
from metahunt.target.evaluating import columns_of
from metahunt.target.own_rows import Cases

# The prior is wide enough for its intervals to hold, but sites may be far more alike than that,
# and a target may be unlike all of them. So results are averaged over scales of the prior, each
# with a price in log evidence. A few rows move little, and many that disagree win.
_SCALES = {0.3: 0.0, 0.7: 1.5, 1.0: 2.5, 2.0: 6.0, 5.0: 9.0, 15.0: 11.0, 60.0: 13.0}
_PRIOR_PEOPLE = 6  # how many rows the sites' variance counts for


def updated(document: ModelDocument, cases: Cases) -> list[Block]:
    columns = columns_of(document, cases.rows.features)
    return [
        _updated(document, block, cases, columns, time) if cases.usable[:, time].any() else block
        for time, block in enumerate(document.blocks)
    ]


def best_posterior(
    block: Block,
    link: Link,
    design: Array,
    offset: Array,
    outcome: Array,
    weights: Array,
    nuisance: Array | None = None,
) -> Block:
    """`design` has a column a coefficient. Those of `nuisance` have standard normal ones."""
    factor, tried = np.array(block.factor), []
    columns = design @ factor if nuisance is None else np.hstack([design @ factor, nuisance])
    for scale, price in _SCALES.items():
        precision = np.where(np.arange(columns.shape[1]) < len(factor), scale**-2, 1)
        penalty = np.diag(precision)
        found, curvature, loss = links.regress(link, columns, offset, outcome, weights, penalty)
        cost = loss + (np.linalg.slogdet(curvature)[1] - np.log(precision).sum()) / 2 + price
        tried.append((cost, found, curvature))
    costs, own = np.array([cost for cost, _, _ in tried]), slice(len(factor))
    mean = softmax(-costs) @ np.array([found[own] for _, found, _ in tried])
    moved = np.ravel(block.coefficients) + factor @ mean
    # Intervals never rest on a narrowed prior.
    _, found, curvature = tried[np.where(np.array(list(_SCALES)) < 1, np.inf, costs).argmin()]
    apart = np.outer(found[own] - mean, found[own] - mean)
    values, axes = np.linalg.eigh(np.linalg.inv(curvature)[own, own] + apart)
    changes = {
        "coefficients": moved.reshape(len(block.coefficients), -1).tolist(),
        "factor": (factor @ (axes * np.sqrt(values.clip(0)))).tolist(),
    }
    return block.model_copy(update=changes)


def _updated(
    document: ModelDocument, block: Block, cases: Cases, columns: Array, time: int
) -> Block:
    rows, used = cases.rows, cases.usable[:, time]
    outcome, arm, columns = cases.outcomes[used, time], cases.arm[used], columns[used]
    # A person's rows may all say the same, and unequal weights are worth fewer people.
    shares = cases.weights * cases.weights.sum() / np.square(cases.weights).sum()
    shares = (shares / np.bincount(rows.person)[rows.person])[used]
    weights, nuisance = shares * rows.exposure[used], None
    if document.question.estimand == "cate":
        weights = (rows.exposure / np.bincount(rows.person)[rows.person])[used]
        design = columns * (arm - _chance_of_treatment(cases)[used])[:, None]
        baseline = np.hstack([columns[:, document.basis.bends] / 3, cases.traits[used]])
        spread = np.sqrt(max(outcome.var(), block.person_variance / 4)) or 1.0
        level = np.full((len(arm), 1), 100.0)
        nuisance, outcome = spread * np.hstack([level, baseline / 3]), outcome - outcome.mean()
    else:
        in_arm = arm[:, None] == np.arange(len(block.coefficients))
        design = (in_arm[:, :, None] * columns[:, None]).reshape(len(arm), -1)
    offset = design @ np.ravel(block.coefficients)
    people = rows.people_in(used)
    dispersion = _dispersion(document, block, design, offset, outcome, weights, nuisance, people)
    weights = weights / dispersion
    return best_posterior(block, document.link, design, offset, outcome, weights, nuisance)


def _chance_of_treatment(cases: Cases) -> Array:
    treatment = cases.rows.question.treatment
    if treatment and treatment.chances:
        return np.full(len(cases.arm), treatment.chances[1])
    # With one arm alone, the rows say nothing of the effect.
    if not np.ptp(cases.arm):
        return cases.arm.astype(float)
    return chances_of_arms(cases.traits, cases.arm)[0][:, 1]


def _dispersion(
    document: ModelDocument,
    block: Block,
    design: Array,
    offset: Array,
    outcome: Array,
    weights: Array,
    nuisance: Array | None,
    people: int,
) -> float:
    """Return an outcome's variance, over what the link implies. Few rows lean on the sites'."""
    link, is_effect = document.link, nuisance is not None
    if link == "logit" and document.question.outcome.kind == "risk":
        return 1.0
    # An effect between equal arms has four times an outcome's variance.
    usual = 1.0
    if link == "identity":
        usual = block.person_variance / (4 if is_effect else 1) * weights.sum() / people
    usual = usual or float(np.average((outcome - offset) ** 2, weights=weights)) or 1.0
    columns = 5 * design @ np.array(block.factor)
    columns = columns if nuisance is None else np.hstack([columns, nuisance])
    found = usual
    for _ in range(3):
        penalty = np.eye(columns.shape[1])
        fit, curvature, _ = links.regress(link, columns, offset, outcome, weights / found, penalty)
        mean = links.mean_at(link, offset + columns @ fit)
        freedom = max(people - len(fit) + np.trace(np.linalg.inv(curvature)), 0)
        slopes = links.slope_at(link, mean)
        # A ratio of sums, since one surprise at a tiny risk would swamp a sum of ratios.
        squares = len(outcome) * (weights**2 @ (outcome - mean) ** 2) / (weights @ slopes)
        found = float((_PRIOR_PEOPLE * usual + squares) / (_PRIOR_PEOPLE + freedom))
    return found if link == "identity" else max(found, 1.0)
