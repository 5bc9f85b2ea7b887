"""Limited-memory BFGS.

scipy's calls a BLAS of its own between numpy's products. Their two pools of threads then fight for
the cores, which made it several times slower than this.

References
----------
Nocedal, "Updating quasi-Newton matrices with limited storage".
"""

import collections
from collections.abc import Callable

import numpy as np

from ddc._support.values import Array

# The Hessian is estimated from this many steps.
_MEMORY = 8
# A step that has been halved this often is lost in rounding.
_HALVINGS = 30
# A step must bring this share of the decrease that the gradient promises.
_ARMIJO = 1e-4
# A step that gains less than this share of the value is the last.
_CONVERGED = 1e-7


def minimise(
    function: Callable[[Array], tuple[float, Array]],
    x: Array,
    iterations: int,
    is_enough: Callable[[], bool] = lambda: False,
) -> Array:
    """For a function that returns its value and gradient. ``is_enough`` is about its last call."""
    value, gradient = function(x)
    pairs = collections.deque[tuple[Array, Array]](maxlen=_MEMORY)
    for _ in range(iterations):
        if is_enough() or not gradient.any():
            break
        # The first step is the one that would bring a linear function to zero.
        step = (
            -_scaled(gradient, pairs) if pairs else -gradient * abs(value) / (gradient @ gradient)
        )
        for _ in range(_HALVINGS):
            new_value, new_gradient = function(x + step)
            if is_enough() or new_value <= value + _ARMIJO * (gradient @ step):
                break
            step = step / 2
        else:
            break
        if step @ (new_gradient - gradient) > 0:
            pairs.append((step, new_gradient - gradient))
        x = x + step
        if 0 <= value - new_value < _CONVERGED * abs(value):
            break
        value = new_value
        gradient = new_gradient
    return x


def _scaled(gradient: Array, pairs: collections.deque[tuple[Array, Array]]) -> Array:
    """The gradient times the inverse Hessian that the steps and their changes suggest."""
    vector = gradient.copy()
    shares = []
    for step, change in reversed(pairs):
        shares.append(step @ vector / (step @ change))
        vector -= shares[-1] * change
    step, change = pairs[-1]
    vector *= step @ change / (change @ change)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        vector += (share - change @ vector / (step @ change)) * step
    return np.asarray(vector)
