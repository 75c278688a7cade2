"""The mesh for a start of any shape. It is fitted to the start, and slides along with the path.

A node keeps its offset from the path's axis, the straight line from (centre, 0) to (0, 1). The
nodes crowd toward that axis, where rho collapses, and toward the start's kinks, jumps and dips.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from kpzsolve._history.mesh import tick
from kpzsolve._history.surface import Surface
from kpzsolve._problem import Initial
from kpzsolve.arrays import Array, invert

#: Time steps for each unit of ``tick``.
STEPS = 35
#: The clock r, where t = sin²(πr/2), stops this far from 1, which leaves out as much of H.
MARGIN = 3e-7
#: The mesh reaches this far from the axis.
REACH = 200.0
#: Each cell is at most this much wider than the next, and where rho is felt, at most this wide.
GROWTH, WIDEST = 0.15, 0.2
#: The start is resolved where the fourth difference of ln Q over the cells is below this.
ROUGHNESS = 0.02
#: The cells tried on the start. A jump gets the last.
TRIALS = WIDEST / 2.0 ** np.arange(12)
#: ln Q(x,0) is made no steeper than this, which turns a wall into a ramp.
STEEPEST = 2e4


class FittedMesh:
    """Nodes ``x`` (time, node), at the times ``t`` = 1 - ``tau``."""

    half, age = False, math.inf
    #: One Newton step is not enough beside a wall or a deep dip.
    iterations = 8

    def __init__(self, plan: "Plan", refinement: float) -> None:
        self._plan = plan
        first, last = tick(np.array([0, 1 - MARGIN]), plan.first)
        steps = 2 * math.ceil(refinement * plan.steps * (last - first) / 2)
        self._ticks = np.linspace(first, last, steps + 1)
        clock = invert(lambda r: tick(r, plan.first), self._ticks, 0, 1)
        self.t, self.tau = np.sin(np.pi / 2 * np.array([clock, 1 - clock])) ** 2
        self._offsets = plan.offset(np.linspace(0, 1, math.ceil(refinement * plan.nodes)))
        self._place = CubicSpline(self._offsets, np.arange(self._offsets.size))
        self.x = plan.centre * self.tau[:, None] + self._offsets

    def departure(self, start: Initial) -> Array:
        """ln Q(x,0). It is level past the reach, so that nothing flows in through the ends."""
        x = self._plan.centre + np.clip(self._offsets, -REACH, REACH)
        return _ramped(self._offsets, -start.height(x) / 2)

    def interpolate(self, field: Array) -> Surface:
        """A spline through a field's values, in the coordinates of ``locate``."""
        return Surface(self._ticks, np.arange(float(self._offsets.size)), field)

    def locate(self, x: Array, t: Array) -> tuple[Array, Array]:
        clock = np.minimum(np.arctan2(np.sqrt(t), np.sqrt(1 - t)) * 2 / np.pi, 1 - MARGIN)
        offset = np.clip(x - self._plan.centre * (1 - t), *self._offsets[[0, -1]])
        return tick(clock, self._plan.first), self._place(offset)

    def covers(self, x: Array, t: Array) -> np.ndarray:
        return abs(x - self._plan.centre * (1 - t)) <= REACH


class Plan:
    """How the nodes and the steps are shared out, whatever their number."""

    def __init__(self, Lambda: float, start: Initial, centre: float) -> None:
        self.centre = centre
        kappa, cloud = max(-Lambda, 0) / 8, max(Lambda, 0) ** (1 / 3)
        low, high = np.subtract(start.span(Lambda), centre)
        low, high = min(low, 0) - 4 - 1.5 * kappa, max(high, 0) + 4 + 1.5 * kappa

        edges = start.landscape().survey.edges - centre
        felt = np.union1d(np.arange(low, high, WIDEST / 8), edges[(low < edges) & (edges < high)])
        needed = _cells_for(start, felt + centre)
        #: The clock's steps stop shrinking when diffusion crosses the start's narrowest cell.
        self.first = min(needed.min() / 2, 0.4 / (1 + kappa), _lifetime(start, felt + centre))
        self.steps = STEPS * (1 + cloud / 10)
        # The edge of a large cloud is sharp, and passes every node on its way in.
        needed = np.minimum(needed, (abs(felt) + 0.03) * GROWTH / (1 + cloud / 4))
        offsets = _graded(np.append(felt, 0), np.append(needed, MARGIN))
        self.nodes = offsets.size
        self.offset = CubicSpline(np.linspace(0, 1, self.nodes), offsets)
        #: The offsets at which to compare two meshes.
        self.probes = offsets[abs(offsets) <= REACH]

    def size(self, refinement: float) -> float:
        """A mesh's nodes times its steps."""
        ticks = np.ptp(tick(np.array([0, 1 - MARGIN]), self.first))
        return float(refinement**2 * self.nodes * self.steps * ticks)


def _cells_for(start: Initial, x: Array) -> Array:
    """The widest cell that resolves the start at each x. Where Q is slight, less is asked."""
    h, cells = start.height(x), np.full(x.shape, WIDEST)
    cost = h + x**2 / 2
    allowed = 2 * ROUGHNESS * np.maximum((cost - cost.min()) / 100, 1)
    rough = np.flatnonzero(np.isfinite(h))
    for cell in TRIALS:
        cells[rough] = cell
        around = start.height(x[rough, None] + cell * np.arange(-2, 3))
        rough = rough[~(abs(np.diff(around, 4)[:, 0]) < allowed[rough])]
    return cells


def _lifetime(start: Initial, x: Array) -> float:
    """The clock reading by which the most curved part of the start has begun to flatten."""
    bend = abs(np.diff(start.height(x[:, None] + WIDEST * np.arange(-1, 2)), 2)) / WIDEST**2
    return 0.4 / math.sqrt(1 + bend[np.isfinite(bend)].max(initial=0))


def _graded(places: Array, cells: Array) -> Array:
    """Smoothly graded nodes past ±REACH, whose cells are no wider than these at these places."""
    narrow = places[cells < WIDEST / 8]
    ladder = np.geomspace(MARGIN / 2, WIDEST / 8, 50)
    near = (np.append(narrow[np.diff(narrow, prepend=np.inf) > ladder[20]], 0))[:, None]
    beyond = np.geomspace(1, 8 * REACH, 200)
    extra = np.concatenate([*(near + ladder), *(near - ladder), beyond, -beyond])
    x = np.append(places, extra)
    order = np.argsort(x)
    x, cell = x[order], np.append(cells, np.full(extra.size, np.inf))[order]
    cell = -_ramped(x, -cell, GROWTH)
    count = np.append(0, np.cumsum(np.diff(x) * 2 / (cell[1:] + cell[:-1])))
    nodes = np.interp(np.linspace(0, count[-1], math.ceil(count[-1])), count, x)
    return gaussian_filter1d(nodes, 1.5, radius=6)[6:-6]


def _ramped(x: Array, values: Array, slope: float = STEEPEST) -> Array:
    """The least function that is nowhere below ``values`` and nowhere steeper than ``slope``."""
    rising = np.maximum.accumulate(values + slope * x)
    falling = np.maximum.accumulate((values - slope * x)[::-1])[::-1]
    lifted = (rising > values + slope * x) | (falling > values - slope * x)
    return np.where(lifted, np.maximum(rising - slope * x, falling + slope * x), values)
