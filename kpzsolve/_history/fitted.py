"""The mesh for a start of any shape. It is fitted to the start, and slides along with the path.

A node keeps its offset from the path's axis, the straight line from (centre, 0) to (0, 1). The
nodes crowd toward that axis, where rho collapses, and toward the start's kinks, jumps and dips.
The clock is that of the noise-free frame, t = sin²(πr/2).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from kpzsolve._history.mesh import Mesh, step_coordinate
from kpzsolve._problem import Problem
from kpzsolve._problem.survey import cost_of
from kpzsolve._solver.frame import choose_frame
from kpzsolve.arrays import Array

#: Time steps for each unit of ``step_coordinate``. More are slower, and need less refinement.
STEPS = 35
#: The clock stops this far from 1, which leaves out as much of H. It is also the narrowest cell.
MARGIN = 3e-7
#: The mesh reaches this far from the axis. Out there the cells are wide, so more costs little.
REACH = 200.0
#: Each cell is at most this much wider than the next, and where rho matters, at most this wide.
GROWTH, WIDEST = 0.15, 0.2
#: Within this distance of the axis, the edge of a large cloud asks for no narrower cells.
CORE = 0.03
#: The start is resolved where the fourth difference of ln Q over the cells is below the first.
#: Where the cost exceeds its least by more than the second, that bound grows in proportion.
MOST_FOURTH_DIFFERENCE, RELAXED_COST = 0.02, 100
#: The widths of cell that are tried on the start. A jump gets the last.
TRIAL_CELLS = WIDEST / 2.0 ** np.arange(12)
#: Near t = 0, the clock's steps shrink down to this share of the shortest scale of the path.
LAYER = 0.4
#: ln Q(x,0) is made no steeper than this, which turns a wall into a ramp that cells can resolve.
STEEPEST = 2e4
#: A table whose rows scatter by more than this variance is smoothed, by diffusion for this time.
#: A longer one needs fewer nodes, and changes the response more.
ROUGH_VARIANCE, SMOOTHING_TIME = 1e-7, 6e-4


class Grading:
    """How the nodes and the steps are shared out, whatever their number."""

    def __init__(self, Lambda: float, problem: Problem, centre: float) -> None:
        #: h(x,0) as the march takes it.
        self.height, edges = _start_to_march(problem)
        self.centre = centre
        # The inverse width of the soliton of Eq. (23), and the scale of the inviscid cloud's width.
        kappa, cloud = max(-Lambda, 0) / 8, max(Lambda, 0) ** (1 / 3)
        # rho matters between where it starts and the axis, and as far as diffusion and fronts go.
        low, high = np.subtract(problem.span(Lambda), centre)
        low, high = min(low, 0) - 4 - 1.5 * kappa, max(high, 0) + 4 + 1.5 * kappa

        edges = edges - centre
        near = np.union1d(np.arange(low, high, WIDEST / 8), edges[(low < edges) & (edges < high)])
        cells = _cells_for(self.height, near + centre)
        # On the clock: when diffusion has crossed the narrowest cell, or formed the soliton, or
        # begun to flatten the most curved part of the start.
        rate = max(1 + kappa, math.sqrt(1 + _greatest_curvature(self.height, near + centre)))
        self.layer, self.steps = min(cells.min() / 2, LAYER / rate), STEPS * (1 + cloud / 10)
        # The edge of a large cloud is sharp, and passes every node on its way in.
        cells = np.minimum(cells, (abs(near) + CORE) * GROWTH / (1 + cloud / 4))
        #: The nodes' offsets from the axis, before refinement.
        self.offsets = _graded(np.append(near, 0), np.append(cells, MARGIN))

    def size(self, refinement: float) -> float:
        """A mesh's nodes times its steps."""
        length = np.ptp(step_coordinate(np.array([0, 1 - MARGIN]), self.layer))
        return float(refinement**2 * self.offsets.size * self.steps * length)


class FittedMesh(Mesh):
    """The mesh that has ``refinement`` times the nodes and the steps of its grading."""

    # One Newton step is not enough beside a wall or a deep dip.
    reach, newton_steps = REACH, 8

    def __init__(self, grading: Grading, refinement: float) -> None:
        frame, count = choose_frame(0.0, math.inf), grading.offsets.size
        super().__init__(frame, grading.layer, (0, 1 - MARGIN), refinement * grading.steps)
        spread = CubicSpline(np.linspace(0, 1, count), grading.offsets)
        offsets = spread(np.linspace(0, 1, math.ceil(refinement * count)))
        self.centre, self.node_coordinates = grading.centre, np.arange(float(offsets.size))
        self._node = CubicSpline(offsets, self.node_coordinates)
        self.x = self.centre * self.times.tau[:, None] + offsets
        # The start is level past the reach, so that nothing flows in through the ends.
        h = grading.height(self.centre + np.clip(offsets, -REACH, REACH))
        self.log_Q_start = _slope_limited(offsets, -h / 2, STEEPEST)

    def _node_at(self, offset: Array, width: Array) -> Array:
        return self._node(np.clip(offset, *self._node.x[[0, -1]]))


def _start_to_march(problem: Problem) -> tuple[Callable[[Array], Array], Array]:
    """h(x,0), and the x between which it is smooth.

    The response to rho hardly feels the roughness of a table, so no mesh need resolve its rows.
    Twice Q after a short time, less Q after twice that time, keeps all but the shortest waves.
    """
    scatter = problem.initial.scatter()
    if not scatter or scatter.variance.max() < ROUGH_VARIANCE:
        return problem.initial.height, problem.landscape.survey.edges
    step = math.sqrt(SMOOTHING_TIME) / 2
    x = np.arange(max(scatter.x[0], -REACH) - 1, min(scatter.x[-1], REACH) + 1, step)
    once, twice = problem.noise_free(x, SMOOTHING_TIME * np.array([[1], [2]]))
    spline = CubicSpline(x, once - 2 * np.log(np.maximum(2 - np.exp((once - twice) / 2), 0.5)))
    return lambda at: spline(np.clip(at, x[0], x[-1])), x


def _cells_for(height: Callable[[Array], Array], x: Array) -> Array:
    """The widest cell that resolves the start at each x. Where Q is slight, less is asked."""
    cost, cells = cost_of(x, height(x)), np.full(x.shape, WIDEST)
    allowed = 2 * MOST_FOURTH_DIFFERENCE * np.maximum((cost - cost.min()) / RELAXED_COST, 1)
    unresolved = np.flatnonzero(np.isfinite(cost))
    for cell in TRIAL_CELLS:
        cells[unresolved] = cell
        around = height(x[unresolved, None] + cell * np.arange(-2, 3))
        unresolved = unresolved[~(abs(np.diff(around, 4)[:, 0]) < allowed[unresolved])]
    return cells


def _greatest_curvature(height: Callable[[Array], Array], x: Array) -> float:
    """The greatest finite |h_xx| at these x, on the scale of the widest cell."""
    curvature = abs(np.diff(height(x[:, None] + WIDEST * np.arange(-1, 2)), 2)) / WIDEST**2
    return curvature[np.isfinite(curvature)].max(initial=0)


def _graded(places: Array, cells: Array) -> Array:
    """Smoothly graded nodes past ±REACH, whose cells are no wider than these at these places."""
    # The cell's width is tabulated at the places, closely round the narrow cells, and far out.
    narrow = places[cells < WIDEST / 8]
    distances = np.geomspace(MARGIN / 2, WIDEST / 8, 50)
    near = (np.append(narrow[np.diff(narrow, prepend=np.inf) > distances[20]], 0))[:, None]
    beyond = np.geomspace(1, 8 * REACH, 200)
    extra = np.concatenate([*(near + distances), *(near - distances), beyond, -beyond])
    x = np.append(places, extra)
    order = np.argsort(x)
    x, cell = x[order], np.append(cells, np.full(extra.size, np.inf))[order]
    cell = -_slope_limited(x, -cell, GROWTH)
    # The nodes are equally spaced in ∫dx/cell. Smoothing them spoils six at each end.
    count = np.append(0, np.cumsum(np.diff(x) * 2 / (cell[1:] + cell[:-1])))
    nodes = np.interp(np.linspace(0, count[-1], math.ceil(count[-1])), count, x)
    return gaussian_filter1d(nodes, 1.5, radius=6)[6:-6]


def _slope_limited(x: Array, values: Array, slope: float) -> Array:
    """The least function that is nowhere below ``values`` and nowhere steeper than ``slope``."""
    rising = np.maximum.accumulate(values + slope * x)
    falling = np.maximum.accumulate((values - slope * x)[::-1])[::-1]
    lifted = (rising > values + slope * x) | (falling > values - slope * x)
    return np.where(lifted, np.maximum(rising - slope * x, falling + slope * x), values)
