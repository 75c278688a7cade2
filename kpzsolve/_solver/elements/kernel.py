"""One linear solve for each time step, compiled. All of it is in this file, for numba's cache.

A step's unknowns are the values at each node and each stage. Neighbouring elements share only one
node, so the elements are eliminated in turn from the left, each as one small dense block:

    [ its left node, its inner nodes | its right node, the border ]

The part before the bar is eliminated, and what that leaves of the rest is added to the next block.
On a ring the *border* is the node at which the ends join. Otherwise it is empty.

No pivoting is needed, since each step's matrix is positive but for a shift of the order of 1.
"""

import numpy as np

from kpzsolve._numerics.compiling import compiled, helper
from kpzsolve.arrays import Array

_helper = helper(forceinline=True, fastmath={"reassoc", "contract"})
_1, _2, _3, _4 = (f"float64[{':, ' * n}::1]" for n in range(4))


@_helper
def _columns(first: int, end: int) -> range:
    """An unsigned index needs no test for its sign, so that the loop over it is vectorised."""
    return range(np.uint64(first), np.uint64(end))


@_helper
def _apply_row(block: Array, i: int, first: int, end: int, known: Array, transposed: bool) -> None:
    """Subtract from ``known`` its product with these columns of row i, or with their transpose."""
    value = known[i]
    if transposed:
        for j in _columns(first, end):
            known[j] -= value * block[i, j]
    else:
        for j in _columns(first, end):
            value -= block[i, j] * known[j]
        known[i] = value


@_helper
def _apply_four(block: Array, i: int, first: int, end: int, known: Array, transposed: bool) -> None:
    """The same for rows i to i + 3. They share each access to ``known``, which limits the speed."""
    a, b, c, d = known[i], known[i + 1], known[i + 2], known[i + 3]
    if not transposed:
        for j in _columns(first, end):
            a -= block[i, j] * known[j]
            b -= block[i + 1, j] * known[j]
            c -= block[i + 2, j] * known[j]
            d -= block[i + 3, j] * known[j]
        known[i], known[i + 1], known[i + 2], known[i + 3] = a, b, c, d
    elif a or b or c or d:
        for j in _columns(first, end):
            upper = a * block[i, j] + b * block[i + 1, j]
            known[j] -= upper + c * block[i + 2, j] + d * block[i + 3, j]


@_helper
def _reduce(block: Array, pivots: int, known: Array, transposed: bool) -> None:
    """Apply the inverse of L, or of the transpose of U."""
    in_fours = pivots - pivots % 4
    for top in range(0, in_fours, 4):
        if transposed:
            for i in range(4):
                for j in range(i):
                    known[top + i] -= block[top + j, top + i] * known[top + j]
                known[top + i] *= block[top + i, top + i]
            _apply_four(block, top, top + 4, known.size, known, transposed)
        else:
            _apply_four(block, top, 0, top, known, transposed)
            for i in range(4):
                for j in range(i):
                    known[top + i] -= block[top + i, top + j] * known[top + j]
    for i in range(in_fours, pivots if transposed else known.size):
        if transposed:
            known[i] *= block[i, i]
            _apply_row(block, i, i + 1, known.size, known, transposed)
        else:
            _apply_row(block, i, 0, min(i, pivots), known, transposed)


@_helper
def _substitute(block: Array, pivots: int, known: Array, transposed: bool) -> None:
    """Apply the inverse of U, or of the transpose of L. The values past ``pivots`` are solved."""
    in_fours = pivots - pivots % 4
    for i in range((known.size if transposed else pivots) - 1, in_fours - 1, -1):
        if transposed:
            _apply_row(block, i, 0, min(i, pivots), known, transposed)
        else:
            _apply_row(block, i, i + 1, known.size, known, transposed)
            known[i] *= block[i, i]
    for top in range(in_fours - 4, -1, -4):
        if transposed:
            for i in range(3, -1, -1):
                for j in range(i):
                    known[top + j] -= block[top + i, top + j] * known[top + i]
            _apply_four(block, top, 0, top, known, transposed)
        else:
            _apply_four(block, top, top + 4, known.size, known, transposed)
            for i in range(3, -1, -1):
                known[top + i] *= block[top + i, top + i]
                for j in range(i):
                    known[top + j] -= block[top + j, top + i] * known[top + i]


@_helper
def _eliminate(block: Array, pivots: int) -> None:
    """Doolittle's LU of the first rows, in place. The diagonal keeps the pivots' inverses."""
    for i in range(block.shape[0]):
        # A plain True would be a type of its own, for which _reduce is compiled once more.
        _reduce(block, min(i, pivots), block[i], np.bool_(True))
        if i < pivots:
            block[i, i] = 1 / block[i, i]


@compiled(f"void({_4}, {_3}, {_2}, {_1}, {_2}, {_2}, {_1}, {_2}, {_3}, {_4})")
def factorise(
    blocks: Array,
    last: Array,
    advance: Array,
    weights: Array,
    slope: Array,
    stiffness: Array,
    widths: Array,
    dt: Array,
    decay: Array,
    drift: Array,
) -> None:
    """Fill ``blocks`` (step, element, row, column), and ``last`` for the node that is left over.

    ``weights``, ``slope`` and ``stiffness`` are those of the element [-1, 1].
    ``decay`` (step, stage, node) stands on the diagonal. ``drift`` (step, stage, element, node)
    multiplies ``slope``, if it is not empty. Both carry their quadrature weights.
    """
    stages, degree = advance.shape[0], stiffness.shape[1] - 1
    inner, size = degree * stages, blocks.shape[2]
    own = inner + stages
    for step in range(blocks.shape[0]):
        for e in range(blocks.shape[1]):
            block, half = blocks[step, e], widths[e] / 2
            block[:] = 0
            # On a ring, the first element's left node is the border.
            first = own if e == 0 and size > own else 0
            for i in range(degree + 1):
                row = i * stages if i else first
                for a in range(stages):
                    for b in range(stages):
                        block[row + a, row + b] = half * weights[i] * advance[a, b]
                    if i or not e:
                        block[row + a, row + a] += decay[step, a, e * degree + i]
                    flow = drift[step, a, e, i] if drift.size else 0.0
                    for j in range(degree + 1):
                        entry = dt[step, a] * stiffness[i, j] / half + flow * slope[i, j]
                        block[row + a, (j * stages if j else first) + a] += entry
            for a in range(stages if first else 0):
                block[a, a] = 1
            for i in range(size - inner if e else 0):
                for j in range(size - inner):
                    row, column = i + inner * (i >= stages), j + inner * (j >= stages)
                    block[row, column] += blocks[step, e - 1, inner + i, inner + j]
            _eliminate(block, inner)
        last[step] = 0
        for i in range(size - inner):
            for j in range(size - inner):
                last[step, i % stages, j % stages] += blocks[step, -1, inner + i, inner + j]
        _eliminate(last[step], stages)


@compiled(f"void({_3}, {_4}, {_3}, {_1}, {_1}, {_1}, {_1}, boolean)")
def sweep(
    field: Array,
    blocks: Array,
    last: Array,
    masses: Array,
    weights: Array,
    enter: Array,
    leave: Array,
    backward: bool,
) -> None:
    """Replace the sources in ``field`` (step, stage, node) by the solution.

    ``masses`` enter the first step. Going ``backward`` in time solves the exact transpose.
    """
    steps, stages, nodes = field.shape
    elements, size = blocks.shape[1], blocks.shape[2]
    inner = (nodes - 1) // elements * stages
    own = inner + stages
    values, local, carried = np.empty(nodes * stages), np.empty(size), masses.copy()
    for count in range(steps):
        step = steps - 1 - count if backward else count
        for i in range(nodes):
            for a in range(stages):
                values[i * stages + a] = field[step, a, i] + enter[a] * carried[i]
        for a in range(size - own):
            local[own + a], values[a] = values[a], 0
        for e in range(elements):
            for i in range(own):
                local[i] = values[e * inner + i]
            _reduce(blocks[step, e], inner, local, backward)
            for i in range(own):
                values[e * inner + i] = local[i]
        end = values[-stages:]
        for a in range(size - own):
            end[a] += local[own + a]
        _reduce(last[step], stages, end, backward)
        _substitute(last[step], stages, end, backward)
        for e in range(elements - 1, -1, -1):
            for i in range(size):
                local[i] = values[e * inner + i] if i < own else end[i - own]
            _substitute(blocks[step, e], inner, local, backward)
            for i in range(inner):
                values[e * inner + i] = local[i]
        for a in range(size - own):
            values[a] = end[a]
        for i in range(nodes):
            carried[i] = 0
            for a in range(stages):
                field[step, a, i] = values[i * stages + a]
                carried[i] += leave[a] * weights[i] * values[i * stages + a]
