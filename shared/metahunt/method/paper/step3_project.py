"""Step 3: project each site onto the convex hull of the bases, by an exact active-set method."""

import numpy as np

from metahunt.support.arrays import Array, Mask

_TOLERANCE = 1e-12
_RIDGE = 1e-14  # keeps a face solvable when its vertices are affinely dependent


def project_onto_hull(points: Array, vertices: Array, start: Array | None = None) -> Array:
    """Return the (m, K) convex weights that bring `vertices` (K, d) nearest to `points` (m, d).

    `start` may hold the answer for all vertices but the last.
    """
    # The weights do not depend on the origin, and the centre is the best conditioned one.
    centre = vertices.mean(axis=0)
    edges = vertices - centre
    gram, pulls = edges @ edges.T, points @ edges.T - centre @ edges.T
    if not gram.any():
        return np.full(pulls.shape, 1 / len(gram))
    if start is None:
        weights = np.eye(len(gram))[np.argmin(gram.diagonal() - 2 * pulls, axis=1)]
    else:
        weights = np.column_stack([start, np.zeros(len(points))])
    return minimise_on_simplex(gram, pulls, weights)


def minimise_on_simplex(gram: Array, pulls: Array, start: Array) -> Array:
    """Minimise w'Gw/2 - w'b for each row b of `pulls`, from weights that are best on their face."""
    scale, identity = gram.diagonal().max(), np.eye(len(gram))
    gram, pulls = gram / scale + _RIDGE * identity, pulls / scale
    # A constant added to the Gram matrix moves no minimum, and makes each face's part invertible.
    lifted = gram + 1
    weights, support = start.copy(), start > 0
    rows, blocked = np.arange(len(pulls)), np.zeros(len(pulls), dtype=bool)
    # Each round adds or drops a vertex. The cap only stops rounding from doing so for ever.
    for _ in range(20 * len(gram)):
        gradient = weights @ gram - pulls
        gain = ((weights * gradient).sum(axis=1, keepdims=True) - gradient) * ~support
        entering = gain.argmax(axis=1)
        grows = ~blocked & (gain[rows, entering] > _TOLERANCE)
        if not len(moving := (grows | blocked).nonzero()[0]):
            break
        support[rows, entering] |= grows
        face = support.take(moving, 0)
        system = np.where(face[:, :, None] & face[:, None], lifted, identity)
        goal = _best_on_face(system, pulls.take(moving, 0), face)
        current = weights.take(moving, 0)
        weights[moving], support[moving], blocked[moving] = _advance(current, goal, face)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _advance(weights: Array, goal: Array, support: Mask) -> tuple[Array, Mask, Mask | bool]:
    """Move each row to its goal, or until a weight reaches zero and its vertex leaves."""
    step, beyond = goal - weights, goal < 0
    if not beyond.any():
        return (weights + step) * support, support, False
    room = np.divide(weights, -step, out=np.full(goal.shape, np.inf), where=beyond)
    least = room.min(axis=1, keepdims=True)
    support = support & ((room > least) | ~beyond)
    moved = weights + np.minimum(least, 1) * step
    return np.maximum(moved, 0) * support, support, least[:, 0] < np.inf


def _best_on_face(system: Array, pulls: Array, support: Mask) -> Array:
    """Minimise with weights that sum to one and vanish off `support`, whatever their signs."""
    right = np.empty((*pulls.shape, 2))
    right[..., 0], right[..., 1] = pulls * support, support
    solution = np.linalg.solve(system, right)
    free, unit = solution[..., 0], solution[..., 1]
    return np.asarray(free + unit * ((1 - free.sum(axis=1)) / unit.sum(axis=1))[:, None])
