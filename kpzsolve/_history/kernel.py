"""The march of d_t = d_xx + (d_x - x/(t + age)) d_x + source on a moving mesh, compiled.

Space takes five-point differences in the node's number, upwinded where the flow outruns diffusion
across a cell. Time takes a backward difference in the step's number, with Newton's method from an
extrapolated guess. x and t are differenced as d is, so a d that is linear in both is exact, as it
is behind a travelling front. Past the far ends, d goes on as a straight line.

All that is compiled stands in this one file: numba's cache sees edits in no other.
"""

import math

import numpy as np

from kpzsolve._numerics.compiling import compiled, helper
from kpzsolve.arrays import Array

Row = tuple[float, float, float, float, float, float]

#: Weights of the three past values, oldest first: the mean of the second- and the third-order
#: backward formula. The third-order one alone is unstable in a fast flow.
PAST = np.array([-1, 6, -15]) / 6
_PRESENT = 10 / 6
#: The central first and second differences over five nodes, which are of fourth order.
_FIRST = np.array([1, -8, 0, 8, -1]) / 12
_SECOND = np.array([-1, 16, -30, 16, -1]) / 12
#: The fourth difference over 12. The first difference less this is the third-order upwind one.
_FOURTH = np.array([1, -4, 6, -4, 1]) / 12
#: Newton's method stops once the nonlinear term that its last step left out is below this.
TOLERANCE = 1e-3
#: ln(A/W) is capped at this in the source, against overflow.
CAP = 30.0

_MATRIX = "float64[:, ::1]"
_helper = helper()


@_helper
def _differences(field: Array, n: int, i: int) -> tuple[float, float, float, float]:
    """The first, second and fourth difference about node i, and the backward one at step n."""
    here, first, second, fourth, change = field[n + 2, i + 2], 0.0, 0.0, 0.0, 0.0
    for k in range(5):
        first += _FIRST[k] * (field[n + 2, i + k] - here)
        second += _SECOND[k] * (field[n + 2, i + k] - here)
        fourth += _FOURTH[k] * (field[n + 2, i + k] - here)
    for k in range(3):
        change += PAST[k] * (field[n - 1 + k, i + 2] - here)
    return first, second, fourth, change


@_helper
def _close_ends(rows: Array, mirror: bool) -> None:
    """Impose the boundary conditions: move each ghost node's weight to the nodes that define it."""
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
def _eliminated(row: Row, pivot: Row, inverse: float) -> Row:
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
    """Solve the pentadiagonal system by elimination with row pivoting, into its right sides."""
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
        a, b = _eliminated(b, a, inverse), _eliminated(c, a, inverse)
    first = second = third = fourth = 0.0
    for i in range(len(rows) - 3, -1, -1):
        rows[i, 5] -= rows[i, 4] * fourth + rows[i, 3] * third + rows[i, 2] * second
        rows[i, 5] -= rows[i, 1] * first
        first, second, third, fourth = rows[i, 5], first, second, third


@compiled(f"({_MATRIX}, {_MATRIX}, {_MATRIX}, {_MATRIX}, {_MATRIX}, {_MATRIX}, boolean, int64)")
def advance(
    d: Array,
    x: Array,
    steps: Array,
    source: Array,
    log_A: Array,
    rows: Array,
    mirror: bool,
    newton_steps: int,
) -> None:
    """Fill ``d`` from its first three rows.

    ``d`` and ``x`` are padded: step n is their row n + 2, and node i their column i + 2. A row of
    ``steps`` is dt and dt/(t + age). If ``log_A`` has any rows, d is ln W, and ``source`` is
    multiplied by 1 + A/W. ``rows`` (node + 2, 6) is zero, and is room for each node's equation:
    five weights about the diagonal, and the right side. With ``mirror``, d is even about node 0.
    """
    size = len(rows) - 2
    for n in range(1, len(steps)):
        dt, now = steps[n, 0], n + 2
        # The first guess is the parabola through the last three steps.
        for i in range(2, size + 2):
            d[now, i] = d[n - 1, i] - 3 * d[n, i] + 3 * d[n + 1, i] if n > 3 else d[n + 1, i]
        for _ in range(newton_steps):
            for k in range(1, 3):  # The two ghost nodes beyond each end.
                d[now, 2 - k] = d[now, 2 + k] if mirror else 2 * d[now, 2] - d[now, 2 + k]
                d[now, size + 1 + k] = 2 * d[now, size + 1] - d[now, size + 1 - k]
            for i in range(size):
                cell, widening, _, motion = _differences(x, n, i)
                first, second, fourth, change = _differences(d, n, i)
                per_cell = 1 / cell
                # Diffusion, drift and speed are in units of one cell and one step.
                diffusion = dt * per_cell * per_cell
                drift = (motion - steps[n, 1] * x[now, i + 2] - diffusion * widening) * per_cell
                speed = drift + 2 * diffusion * first
                # This is |speed| Pe²/(1 + Pe²), with the Péclet number Pe = speed/(2 diffusion).
                upwind = abs(speed) * speed * speed / (speed * speed + 4 * diffusion * diffusion)
                from_A = 0.0
                if len(log_A):
                    power = log_A[n, i] - d[now, i + 2]
                    from_A = dt * source[n, i] * math.exp(power if power < CAP else CAP)
                for k in range(5):
                    rows[i, k] = upwind * _FOURTH[k] - speed * _FIRST[k] - diffusion * _SECOND[k]
                rows[i, 2] += _PRESENT + from_A
                transport = diffusion * second + (drift + diffusion * first) * first
                rows[i, 5] = transport - upwind * fourth + dt * source[n, i] + from_A - change
            _close_ends(rows, mirror)
            _solve(rows)
            # Newton's step left out the square of its own gradient. That matters if it is large
            # both from one node to the next and over the time step.
            converged = True
            for i in range(size):
                d[now, i + 2] += rows[i, 5]
                jump = rows[i, 5] - rows[i - 1, 5] if i else 0.0
                cell = x[now, i + 2] - x[now, i + 1]
                if jump * jump > TOLERANCE and jump * jump * dt > TOLERANCE * cell * cell:
                    converged = False
            if converged:
                break
