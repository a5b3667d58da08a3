"""Exact projection of many points onto the convex hull of a few, by an active-set method."""

import numpy as np

from metahunt.arrays import Array, Mask

_TOLERANCE = 1e-12


def project_onto_hull(points: Array, vertices: Array) -> Array:
    """Return the (m, K) convex weights that bring `vertices` (K, d) nearest to `points` (m, d).

    The vertices must be affinely independent, as hunted bases are.
    """
    if len(vertices) == 1:
        return np.ones((len(points), 1))
    # The weights do not depend on the origin, and the centre is the best conditioned one.
    centre = vertices.mean(axis=0)
    edges = vertices - centre
    gram = edges @ edges.T
    scale = gram.diagonal().max()
    gram, pulls = gram / scale, (points - centre) @ edges.T / scale

    weights = np.eye(len(vertices))[np.argmin(gram.diagonal() - 2 * pulls, axis=1)]
    support = weights > 0
    open_rows = np.arange(len(points))
    # Each round adds or drops a vertex. The cap only stops rounding from doing so for ever.
    for _ in range(20 * len(vertices)):
        weights[open_rows], support[open_rows], solved = _improve(
            gram, pulls[open_rows], weights[open_rows], support[open_rows]
        )
        open_rows = open_rows[~solved]
        if not len(open_rows):
            break
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _improve(gram: Array, pulls: Array, weights: Array, support: Mask) -> tuple[Array, Mask, Mask]:
    """Move each row towards the best point of its face; then drop a vertex, add one, or stop."""
    rows = np.arange(len(weights))
    goal = _best_on_face(gram, pulls, support)
    room = np.divide(weights, weights - goal, out=np.full_like(goal, np.inf), where=goal < 0)
    leaving = room.argmin(axis=1)
    blocked = np.isfinite(room[rows, leaving])
    step = np.minimum(room[rows, leaving], 1)
    support[rows[blocked], leaving[blocked]] = False
    weights = np.maximum(weights + step[:, None] * (goal - weights), 0) * support

    gradient = weights @ gram - pulls
    gain = np.where(support, 0, (weights * gradient).sum(axis=1, keepdims=True) - gradient)
    entering = gain.argmax(axis=1)
    grows = ~blocked & (gain[rows, entering] > _TOLERANCE)
    support[rows[grows], entering[grows]] = True
    return weights, support, ~blocked & ~grows


def _best_on_face(gram: Array, pulls: Array, support: Mask) -> Array:
    """Minimise with weights that sum to one and vanish off `support`, whatever their signs."""
    size = len(gram)
    system = np.zeros((len(pulls), size + 1, size + 1))
    system[:, :size, :size] = np.where(support[:, :, None] & support[:, None], gram, np.eye(size))
    system[:, size, :size] = system[:, :size, size] = support
    right = np.column_stack([pulls * support, np.ones(len(pulls))])
    return np.asarray(np.linalg.solve(system, right[..., None])[:, :size, 0] * support)
