"""Where a path sets out from: its frame, the interval that matters, and q(y, 0) on a grid.

The frame is the spectral method's, carried along the straight line from (centre, 0) to (0, 1):

    x = centre (1 - t) + X(t) y.

By Galilean invariance that changes nothing but the start. With u = x - centre and the cost
h(x,0) + x²/2, it becomes ln Q(u, 0) = u²/4 - cost/2.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import SCAN, STEP
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.frame import Frame, choose_frame
from kpzsolve.arrays import Array

#: For every start, H - H(0) is below this times Lambda^(2/3). The droplet comes nearest to it.
MOST_HEIGHT = 2.2
#: The frame's age is that of the parabola which is as wide as the start, this many e-folds down.
FITTING_DEPTH = 20.0
#: For Lambda > 1, the age of the frame that holds both a rough start's sharp tip and its tails.
ROUGH_AGE = 4.0
#: Above the Lambda STRONG, the frame's parabola may make q(y, 0) grow outward by no more than so
#: many e-folds. The errors of a far larger q would swamp it where rho is.
STRONG, MOST_GROWTH = 50.0, 10.0


@dataclass(frozen=True)
class FramedProblem:
    """One start and one Lambda, seen from one frame."""

    Lambda: float
    problem: Problem
    centre: float
    #: That of the parabola for which the frame is made.
    age: float
    frame: Frame

    @classmethod
    def around(cls, Lambda: float, problem: Problem, centre: float) -> Self:
        if problem.symmetric(Lambda):
            centre = 0.0
        if problem.is_rough:
            age = ROUGH_AGE if Lambda > 1 else math.inf
        else:
            low, high = _interval(max(Lambda, 0), problem, centre, FITTING_DEPTH)
            drop = 2 * FITTING_DEPTH + MOST_HEIGHT * max(Lambda, 0) ** (2 / 3)
            curvature = 8 * drop / (high - low) ** 2 - 1
            if Lambda > STRONG:
                curvature = min(curvature, _most_curvature(problem, centre, low, high))
            age = 1 / curvature if curvature > 1e-3 else math.inf
        return cls(Lambda, problem, centre, age, choose_frame(Lambda, age))

    def moved(self, Lambda: float, centre: float) -> Self:
        return self.around(Lambda, self.problem, centre)

    @property
    def has_soliton(self) -> bool:
        """Whether the noise is negative enough for its starting point x0 to move."""
        return self.problem.may_have_rivals(self.Lambda)

    @property
    def even(self) -> bool:
        """Whether the path is known to be even in y, with no soliton whose x0 could move."""
        return not self.has_soliton and self.problem.symmetric(self.Lambda)

    @property
    def mirrored(self) -> bool:
        """Whether the mesh is even in y. An uneven one would blur a rough start's transition."""
        return self.centre == 0 and (self.even or self.problem.is_rough)

    @property
    def focus(self) -> float:
        """The noise-free Z² of the frame's own parabola."""
        return 1 / (1 + 1 / self.age)

    @property
    def width(self) -> float:
        """X at t = 0."""
        return math.sqrt(2 * self.focus / self.frame.start_variance_ratio)

    def x(self, y: Array) -> Array:
        return self.centre + self.width * y

    def y(self, x: Array) -> Array:
        return (x - self.centre) / self.width

    def interval(self, depth: float) -> tuple[float, float]:
        """The y beyond which rho(x, 0) is below exp(-depth)."""
        if self.problem.is_rough:
            return 0.0, 0.0
        low, high = self.y(np.array(_interval(self.Lambda, self.problem, self.centre, depth)))
        return float(low), float(high)

    def breaks(self) -> Array:
        """The y at which q(y, 0) or its slope jumps."""
        x = np.zeros(1) if self.problem.is_rough else self.problem.landscape.survey.breaks
        return self.y(x)

    def log_q(self, y: Array) -> Array:
        """ln q(y, 0), scaled so that Z is the overlap of q(y, 1) with the unit Gaussian."""
        x, X = self.x(y), self.width
        lens = X**2 / self.age - self.frame.start_curvature
        scale = math.log(X**2 * self.focus / (4 * math.pi)) / 4
        tilt = self.centre * (x - self.centre / 2)
        return scale + lens * y**2 / 4 - (self.problem.initial.height(x) + tilt) / 2


def _interval(Lambda: float, problem: Problem, centre: float, depth: float) -> tuple[float, float]:
    """The x beyond which rho(x, 0) is below exp(-depth), if a soliton sets out from ``centre``."""
    problem.span(Lambda)  # It refuses a start that has no optimal path.
    landscape, kappa = problem.landscape, max(-Lambda, 0) / 8
    distance = np.minimum(abs(SCAN - centre), 2 * kappa)
    # ln of the soliton's own decay with the distance from its centre.
    binding = kappa * distance - distance**2 / 4
    # A dip too narrow to hold much weight must not cut off the rest.
    logs = landscape.log_weights - binding
    weights = np.exp(np.maximum(logs - logs.max(), -50))  # Underflow would be slow.
    level = -logs.max() - math.log(weights.sum() * (1 + kappa))
    cloud = MOST_HEIGHT / 2 * max(Lambda, 0) ** (2 / 3)
    margin = level + depth + cloud - landscape.cost / 2 - binding
    inside = SCAN[margin >= 0]
    return float(inside[0] - STEP), float(inside[-1] + STEP)


def _most_curvature(problem: Problem, centre: float, low: float, high: float) -> float:
    """The greatest 1/age within ``MOST_GROWTH``. Walls make a start narrow, but not curved."""
    inside = (low < SCAN) & (high > SCAN)
    cost, squares = problem.landscape.cost[inside], (SCAN[inside] - centre) ** 2
    height = cost - squares / 2  # h(x,0) as the moving frame sees it
    rise = height - height[np.argmin(cost)]
    return float(np.min((4 * MOST_GROWTH + 2 * rise) / (squares + STEP**2)))


class Start:
    """q(y, 0) enters by its integrals against the basis, so a jump or a thin dip loses nothing."""

    def __init__(self, framed: FramedProblem, space: Space) -> None:
        self._setting, self._space = framed, space
        x, dx = framed.problem.landscape.survey.quadrature(framed.x(space.edges))
        self._y, self._dy = framed.y(x), dx / framed.width
        log_q = framed.log_q(self._y)
        self._log_scale = float(log_q.max())
        self._exact = np.exp(log_q - self._log_scale)
        self._at_y = space.interpolation(self._y)
        self._q = (self._dy * self._exact) @ self._at_y / space.roots

    def at(self, weights: Array) -> tuple[Array, float]:
        """q(y, 0) over a scale, and ln of the scale, if rho(x, 0)/Lambda has these weights."""
        return self._q, self._log_scale

    def roughness(self, weights: Array) -> Array:
        """What those weights add to h(x, 0), over Lambda."""
        return np.zeros_like(weights)

    def projection_error(self, p: Array) -> Array:
        """For each element, the integral of the square of what the grid leaves out of p q."""
        space = self._space
        held, p = (self._at_y @ (one / space.roots) for one in (self._q, p))
        element = np.searchsorted(space.edges[1:-1], self._y)
        squares = self._dy * (p * (self._exact - held)) ** 2
        return np.bincount(element, squares, space.widths.size).astype(float)


class RoughStart(Start):
    """The slopes of h(x, 0) cost ∫h_x²/σ² dx, so -2 h_xx = σ² rho(x, 0). At x = 0, h is 0."""

    def __init__(self, framed: FramedProblem, space: Space) -> None:
        super().__init__(framed, space)
        # x = 0 is an edge of the grid, unless it lies beyond. A straight ramp then leads there.
        self._anchor = int(np.argmin(abs(framed.x(space.y))))
        self._ramp = abs(float(framed.x(space.y)[self._anchor]))
        matrix = space.stiffness_bands()
        matrix[0, self._anchor] *= 2  # This makes it regular. ``roughness`` removes the shift.
        self._factor = cholesky_banded(matrix, lower=True)

    def at(self, weights: Array) -> tuple[Array, float]:
        """In the frame, a steep ramp is level. So its two parts are added before any rounding."""
        framed, space = self._setting, self._space
        log_q = framed.log_q(space.y) - framed.Lambda * self.roughness(weights) / 2
        return space.roots * np.exp(log_q - log_q.max()), float(log_q.max())

    def roughness(self, weights: Array) -> Array:
        roots = self._space.roots
        h = cho_solve_banded((self._factor, True), weights / roots, check_finite=False) / roots
        h = self._setting.width * (h - h[self._anchor]) + self._ramp * weights.sum()
        return self._setting.problem.initial.roughness_variance() / 2 * h

    def projection_error(self, p: Array) -> Array:
        return np.zeros_like(self._space.widths)
