"""The march's inner loop, compiled.

All that is compiled stands in this one file: numba's cache sees edits in no other.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from kpzsolve._history.cache import compiled
from kpzsolve.arrays import Array

Row = tuple[float, float, float, float, float, float]

#: Weights of the three past values, oldest first: the mean of the second- and the third-order
#: backward formula. The third-order one alone is unstable in a fast flow.
PAST = np.array([-1, 6, -15]) / 6
_PRESENT = 10 / 6
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BEND = np.array([-1, 16, -30, 16, -1]) / 12
#: Subtracted from the slope, this makes it the third-order one from the right.
_DAMPING = np.array([1, -4, 6, -4, 1]) / 12
#: Newton's method stops once what its last step leaves out is below this.
SETTLED = 1e-3
#: The feed's exponent is capped at this, against overflow.
STRONGEST = 30.0

_TABLE = "float64[:, ::1]"
_helper: Any = register_jitable(error_model="numpy", no_cpython_wrapper=True)


@_helper
def _differences(field: Array, n: int, i: int) -> tuple[float, float, float, float]:
    """The slope, the bend and the ripple from node to node, and the change in one step."""
    here, slope, bend, ripple, change = field[n + 2, i + 2], 0.0, 0.0, 0.0, 0.0
    for k in range(5):
        slope += _SLOPE[k] * (field[n + 2, i + k] - here)
        bend += _BEND[k] * (field[n + 2, i + k] - here)
        ripple += _DAMPING[k] * (field[n + 2, i + k] - here)
    for k in range(3):
        change += PAST[k] * (field[n - 1 + k, i + 2] - here)
    return slope, bend, ripple, change


@_helper
def _fold(rows: Array, mirror: bool) -> None:
    """Move the weights on the padding to the nodes that it is filled from."""
    for node in range(2):
        last = len(rows) - 3 - node
        for k in range(2 - node):
            image, end = 4 - k - 2 * node, 2 - node
            rows[node, image] += rows[node, k] if mirror else -rows[node, k]
            rows[node, end] += 0.0 if mirror else 2 * rows[node, k]
            rows[last, 4 - image] -= rows[last, 4 - k]
            rows[last, 4 - end] += 2 * rows[last, 4 - k]
            rows[last, 4 - k] = 0.0


@_helper
def _reduced(row: Row, pivot: Row, inverse: float) -> Row:
    """The row without its first unknown, shifted so that it begins with the next."""
    f = row[0] * inverse
    return (
        row[1] - f * pivot[1],
        row[2] - f * pivot[2],
        row[3] - f * pivot[3],
        row[4] - f * pivot[4],
        0.0,
        row[5] - f * pivot[5],
    )


@_helper
def _solve(rows: Array) -> None:
    """Gauss's elimination, with row pivoting. The answer takes the place of the right sides."""
    a = rows[0, 2], rows[0, 3], rows[0, 4], 0.0, 0.0, rows[0, 5]
    b = rows[1, 1], rows[1, 2], rows[1, 3], rows[1, 4], 0.0, rows[1, 5]
    for i in range(2, len(rows)):
        c = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5]
        if abs(b[0]) > abs(a[0]):
            a, b = b, a
        if abs(c[0]) > abs(a[0]):
            a, c = c, a
        inverse = 1 / a[0]
        for k in range(1, 6):
            rows[i - 2, k] = a[k] * inverse
        a, b = _reduced(b, a, inverse), _reduced(c, a, inverse)
    first = second = third = fourth = 0.0
    for i in range(len(rows) - 3, -1, -1):
        rows[i, 5] -= rows[i, 4] * fourth + rows[i, 3] * third + rows[i, 2] * second
        rows[i, 5] -= rows[i, 1] * first
        first, second, third, fourth = rows[i, 5], first, second, third


@compiled(f"({_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, {_TABLE}, boolean, int64)")
def advance(
    d: Array,
    x: Array,
    steps: Array,
    rate: Array,
    feed: Array,
    rows: Array,
    mirror: bool,
    iterations: int,
) -> None:
    """Fill ``d`` from its first three rows.

    ``d`` and ``x`` are padded: step n is their row n + 2, and node i their column i + 2. A row of
    ``steps`` is dt and dt/(t + age). The source is ``rate``, times 1 + exp(feed - d) if ``feed``
    has any rows. ``rows`` (node + 2, 6) is zero, and is room for each node's equation: five
    weights about the diagonal, and the right side.
    """
    size = len(rows) - 2
    for n in range(1, len(steps)):
        dt, now = steps[n, 0], n + 2
        for i in range(2, size + 2):
            d[now, i] = d[n - 1, i] - 3 * d[n, i] + 3 * d[n + 1, i] if n > 3 else d[n + 1, i]
        for _ in range(iterations):
            for k in range(1, 3):
                d[now, 2 - k] = d[now, 2 + k] if mirror else 2 * d[now, 2] - d[now, 2 + k]
                d[now, size + 1 + k] = 2 * d[now, size + 1] - d[now, size + 1 - k]
            for i in range(size):
                cell, widening, _, motion = _differences(x, n, i)
                slope, bend, ripple, change = _differences(d, n, i)
                per_cell = 1 / cell
                diffusion = dt * per_cell * per_cell
                drift = (motion - steps[n, 1] * x[now, i + 2] - diffusion * widening) * per_cell
                speed = drift + 2 * diffusion * slope
                damping = abs(speed) * speed * speed / (speed * speed + 4 * diffusion * diffusion)
                fed = 0.0
                if len(feed):
                    lead = feed[n, i] - d[now, i + 2]
                    fed = dt * rate[n, i] * math.exp(lead if lead < STRONGEST else STRONGEST)
                for k in range(5):
                    rows[i, k] = damping * _DAMPING[k] - speed * _SLOPE[k] - diffusion * _BEND[k]
                rows[i, 2] += _PRESENT + fed
                transport = diffusion * bend + (drift + diffusion * slope) * slope
                rows[i, 5] = transport - damping * ripple + dt * rate[n, i] + fed - change
            _fold(rows, mirror)
            _solve(rows)
            # The step leaves out the square of its own slope, as far as diffusion has spread it.
            settled = True
            for i in range(size):
                d[now, i + 2] += rows[i, 5]
                jump = rows[i, 5] - rows[i - 1, 5] if i else 0.0
                cell = x[now, i + 2] - x[now, i + 1]
                if jump * jump > SETTLED and jump * jump * dt > SETTLED * cell * cell:
                    settled = False
            if settled:
                break
