"""SciPy's L-BFGS-B, for the dozens of tiny problems in one blend.

On these, the checks and copies that `minimize` makes around each step take longer than the step
and the loss together. So this calls the routine under it, which takes the very same steps. That
routine is private: versions of SciPy that it was not compared on go through `minimize`.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import optimize

from metahunt.support.arrays import Array

LossAndGradient = Callable[[Array], tuple[float, Array]]

_COMPARED_VERSIONS = ("1.15.", "1.16.", "1.17.")
_LEAST_GAIN, _MOST_STEPS = 1e-7, 200
_MEMORY, _FLAT_GRADIENT, _MOST_TRIALS = 10, 1e-5, 20  # the defaults of `minimize`
_HAS_STEPPED, _WANTS_LOSS = 1, 3


def descend(loss: LossAndGradient, start: Array) -> Array:
    """Return the point at which a step lowers the loss by less than a share of 1e-7."""
    if scipy.__version__.startswith(_COMPARED_VERSIONS):
        return _step_by_step(loss, start)
    options = {"ftol": _LEAST_GAIN, "maxiter": _MOST_STEPS}
    return np.asarray(
        optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    )


def _step_by_step(loss: LossAndGradient, start: Array) -> Array:
    point, size, advance = start.astype(np.float64), len(start), optimize._lbfgsb.setulb
    no_bounds = np.zeros(size), np.zeros(size), np.zeros(size, np.int32)
    request = np.zeros(2, np.int32)
    settings_and_state = (
        _LEAST_GAIN / np.finfo(float).eps,
        _FLAT_GRADIENT,
        np.zeros((2 * _MEMORY + 5) * size + 11 * _MEMORY**2 + 8 * _MEMORY),
        np.zeros(3 * size, np.int32),
        request,
        np.zeros(4, np.int32),
        np.zeros(44, np.int32),
        np.zeros(29),
        _MOST_TRIALS,
        np.zeros(2, np.int32),
    )
    value, gradient, steps = 0.0, np.zeros(size), 0
    while steps < _MOST_STEPS:
        advance(_MEMORY, point, *no_bounds, value, gradient, *settings_and_state)
        if (wanted := request.item(0)) == _WANTS_LOSS:
            value, gradient = loss(point)
        elif wanted == _HAS_STEPPED:
            steps += 1
        else:
            break
    return point
