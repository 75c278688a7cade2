"""L-BFGS, which turns the back-and-forth iteration from divergent into convergent.

SciPy's judges a step by the function's value, and so stalls when the gradient is still 1e-7. This
one judges by the slope once the values no longer differ.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve.arrays import Array

#: The value and the gradient; the value is infinite where the function is not defined.
Objective = Callable[[Array], tuple[float, Array]]

#: Steps remembered. Each takes two copies of rho.
MEMORY = 10
#: The most evaluations of the objective, in all and in one line search.
MOST_SWEEPS, MOST_TRIALS = 500, 12
#: The constants of Wolfe's two conditions on a step: sufficient decrease, and curvature.
DECREASE, CURVATURE = 1e-4, 0.9
#: A rise in the value below this share of it may be rounding.
NOISE = 1e-9


def minimise(objective: Objective, z: Array, tolerance: float) -> tuple[Array, int, float]:
    """Descend until |gradient| <= tolerance |z|. Returns z, the sweeps made, and that ratio.

    The first step, z - gradient, is the plain Chernykh-Stepanov iteration.
    """
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    value, gradient = objective(z)
    sweeps, residual = 1, np.inf
    while value < np.inf and sweeps < MOST_SWEEPS:
        residual = float(np.linalg.norm(gradient) / np.linalg.norm(z))
        if residual <= tolerance:
            return z, sweeps, residual
        step = _direction(gradient, history)
        may_grow = True
        for _ in range(MOST_TRIALS):
            new_value, new_gradient = objective(z + step)
            sweeps += 1
            slope, new_slope = gradient @ step, new_gradient @ step
            level = new_value <= value + NOISE * abs(value)
            lower = new_value <= value + DECREASE * slope
            if not (lower or (level and new_slope <= -CURVATURE * slope)):
                step, may_grow = step / 3, False
            elif may_grow and new_slope < CURVATURE * slope:
                step = step * 5  # Near a transition the objective is very flat along one direction.
            else:
                break
        else:
            break
        if new_slope > slope:
            history.append((step, new_gradient - gradient, float(new_slope - slope)))
        z, value, gradient = z + step, new_value, new_gradient
    raise ConvergenceError(
        "the Chernykh-Stepanov iteration did not converge; a higher resolution usually does",
        sweeps,
        residual,
    )


def _direction(gradient: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion."""
    direction = -gradient
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(step @ direction / curvature)
        direction -= shares[-1] * change
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / (change @ change)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    return direction
