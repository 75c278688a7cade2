"""Where the elements' edges lie, and how they are split where the error is.

The error of H is a product of the errors of q and of p, so each element's share is estimated from
the last terms of both. The error of ∬rho² is estimated beside it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.elements.grid import LAST_TWO
from kpzsolve._solver.elements.start import FramedProblem
from kpzsolve.arrays import Array

#: The first mesh: the elements' width in y at the frame's sharpest feature, over that feature's
#: scale, and the width of the steps in the logarithm of the clock's distance from an end.
FIRST_WIDTH, FIRST_STEP = 1.0, 0.9
#: An element of the first mesh is at most this wide. One that is added at an end is this many times
#: as wide as its neighbour, within these limits.
WIDEST_FIRST, END_GROWTH, END_WIDTHS = 4, 1.5, (1, 6)
#: Toward a kink, a jump or t = 0, each element is this much smaller than the last.
GRADING = 4.0
#: An edge moves onto a break that is within this share of its element, which avoids a sliver.
SNAP = 0.25
#: Narrower elements than this would lose more to rounding than they gain.
NARROWEST = 1e-5
#: The last terms of a series overstate what it leaves out. They count by this share.
TAIL_SHARE = 0.01
#: The weights of those last two terms, and of the density that reaches an end of the domain.
LAST_TERMS, END_WEIGHT = (0.3, 1), 10
#: A mesh with fewer elements or steps than these is not worth thinning.
MANY_ELEMENTS, MANY_STEPS = 24, 16


@dataclass(frozen=True)
class Mesh:
    """The edges of the elements in y, and of the steps in the frame's clock."""

    y: Array
    clock: Array

    @classmethod
    def first(cls, framed: FramedProblem, depth: float) -> Self:
        centre, scale = framed.frame.feature
        reach = min(framed.frame.reach(depth), math.sqrt(2 * depth) + 2)
        side = [0.0]
        while side[-1] < reach:
            width = FIRST_WIDTH * math.hypot(scale, (side[-1] - centre) / 2)
            side.append(side[-1] + min(width, WIDEST_FIRST))
        first, last = (_toward_end(layer) for layer in framed.frame.layers)
        y = np.union1d(side, np.negative(side))
        if framed.problem.is_rough:
            y = _with_edge(y, framed.breaks()[0])
        return cls(y, np.union1d(first, 1 - last)).covering(*framed.interval(depth), framed)

    def covering(self, low: float, high: float, framed: FramedProblem) -> Self:
        """Add elements at the ends until they reach this far."""
        y = list(self.y)
        while y[0] > low:
            y.insert(0, y[0] - _next_width(y[1] - y[0]))
        while y[-1] < high:
            y.append(y[-1] + _next_width(y[-1] - y[-2]))
        edges = np.array(y)
        if framed.problem.is_rough and len(y) > self.y.size:
            edges = _with_edge(edges, framed.breaks()[0])
        if framed.mirrored:
            side = edges[edges > NARROWEST / 10]
            edges = np.concatenate([-side[::-1], [0], side])
        return type(self)(edges, self.clock)

    def thinned(self, framed: FramedProblem) -> Self:
        """For twice the degree: the elements joined in pairs, if there are many."""
        y = _joined(self.y, framed.breaks()) if self.y.size > MANY_ELEMENTS else self.y
        clock = _joined(self.clock, np.empty(0)) if self.clock.size > MANY_STEPS else self.clock
        return type(self)(y, clock)

    def refined(
        self, errors: "Errors", tolerance: float, framed: FramedProblem, degree: int
    ) -> Self:
        """This very mesh, if no element's error is above the tolerance."""
        if errors.worst <= tolerance:
            return self
        tolerance /= 3  # Those that are close to it are split too, which saves another round.
        if framed.mirrored:
            space, ends = (np.maximum(e, e[::-1]) for e in (errors.space, errors.ends))
            errors = Errors(space, errors.time, ends)
        y, breaks = self.y.copy(), framed.breaks()
        cuts = [
            _cut(y, element, errors.space[element] / tolerance, breaks, degree)
            for element in np.flatnonzero(errors.space > tolerance).tolist()
        ]
        ticks = [
            _cut_step(self.clock, step, errors.time[step] / tolerance)
            for step in np.flatnonzero(errors.time > tolerance).tolist()
        ]
        y = np.unique(np.concatenate([y, *cuts]))
        # The domain is widened only if the density at its end exceeds the elements' own errors.
        short = (errors.ends > tolerance) & (errors.ends > errors.space.max())
        low, high = y[[0, -1]] + np.array([-1e-9, 1e-9]) * short
        clock = np.unique(np.concatenate([self.clock, *ticks]))
        return type(self)(y, clock).covering(low, high, framed)


@dataclass(frozen=True)
class Errors:
    """The estimated shares in the relative error of H and S."""

    space: Array
    time: Array
    #: Of cutting off the domain, on the left and on the right.
    ends: Array

    @property
    def worst(self) -> float:
        return float(max(self.space.max(), self.time.max(), self.ends.max()))

    @property
    def total(self) -> float:
        return float(self.space.sum() + self.time.sum() + self.ends.sum())

    @classmethod
    def of(cls, response: Response) -> Self:
        equations, q, p = response.equations, response.q, response.p
        space, time = equations.space, equations.time
        # The errors of H are relative to ``height``, and those of S to ``square``.
        delta_H = response.H - equations.framed.problem.landscape.free_H
        height = max(abs(delta_H), 1.0) if response.Z > 0 else 1.0
        square = equations.overlap(response.target, response.target)
        duration = (time.weights / time.now.X)[..., None] / square

        fields = q / space.roots, p / space.roots, p * q / space.weights
        q_tail, p_tail, tail = (abs(space.series(f, LAST_TWO)) @ LAST_TERMS for f in fields)
        kinetic = 4 * space.degree**2 / space.widths * equations.diffusion[..., None] / height
        in_space = TAIL_SHARE * kinetic * q_tail * p_tail + duration * space.widths * tail**2 / 3
        # What the grid leaves out of the start lasts until diffusion crosses a node's spacing.
        decay_time = np.minimum((space.widths / space.degree / math.pi) ** 2 * equations.X[0], 1)
        projection_error = equations.start.projection_error(response.p_start) * decay_time / square

        q_jump, p_jump = time.jumps(response.q_start, q, p, response.p_end)
        stages = time.early.size
        in_time = 2 * abs(q_jump * p_jump).sum(1) / height
        jump_error = ((time.early @ p) * q_jump) ** 2 + ((time.late @ q) * p_jump) ** 2
        in_time += duration.sum(1)[:, 0] * (jump_error / space.weights).sum(1) / stages**2
        stiff = 1 + max(-equations.Lambda, 0) / 8  # Long steps lose some order in a soliton.

        at_ends = abs(response.target[:, [0, -1]]) / space.weights[[0, -1]]
        ends = END_WEIGHT * equations.diffusion.ravel() @ at_ends[1:] / height + at_ends[0]
        return cls(in_space.sum((0, 1)) + projection_error / 3, in_time * stiff, ends)


def _toward_end(layer: float) -> Array:
    """The steps' edges in half of the clock, by their distance from its end."""
    span = math.asinh(0.5 / layer)
    ticks = np.linspace(0, span, math.ceil(span / FIRST_STEP + 1), endpoint=False)
    return np.append(layer * np.sinh(ticks), 0.5)


def _joined(edges: Array, breaks: Array) -> Array:
    """Every other edge, but all that lie on a break or are graded toward one."""
    widths = np.diff(edges)
    needless = abs(np.log(widths[1:] / widths[:-1])) < math.log(GRADING / 1.5)
    needless &= (abs(breaks[:, None] - edges[1:-1]) > NARROWEST / 10).all(0)
    for edge in range(1, needless.size):
        needless[edge] &= not needless[edge - 1]
    return np.delete(edges, 1 + np.flatnonzero(needless))


def _next_width(width: float) -> float:
    return float(np.clip(END_GROWTH * width, *END_WIDTHS))


def _with_edge(edges: Array, place: float) -> Array:
    """Move the nearest edge to this place, if it is inside."""
    if edges[0] < place < edges[-1]:
        edges = edges.copy()
        edges[np.argmin(abs(edges - place))] = place
    return edges


def _cut(edges: Array, element: int, excess: float, breaks: Array, degree: int) -> Array:
    """New edges in an element whose error is ``excess`` times too large. An old one may move."""
    left, right = edges[element : element + 2]
    width = right - left
    if width < NARROWEST:
        return np.empty(0)
    distance = abs(breaks[:, None] - [left, right])
    on_break = (distance < NARROWEST / 10).any(0)
    inside = breaks[(left < breaks) & (breaks < right) & (distance.min(1) >= NARROWEST / 10)]
    if inside.size:
        place = inside[np.argmin(abs(inside - (left + right) / 2))]
        side = int(place - left > width / 2)
        if abs(place - edges[element + side]) > SNAP * width or on_break[side] or inside.size > 1:
            return np.array([place])
        edges[element + side] = place
        return np.empty(0)
    if on_break.sum() == 1:
        # The error at a kink falls as the fifth power of the width, and at a jump as the third.
        levels = min(math.ceil(math.log(excess, GRADING**5)), 2)
        shares = GRADING ** -np.arange(1.0, levels + 1)
        return left + width * shares if on_break[0] else right - width * shares
    pieces = 2 if excess < 4.0**degree else 3
    return left + width * np.arange(1, pieces) / pieces


def _cut_step(edges: Array, step: int, excess: float) -> Array:
    early, late = edges[step : step + 2]
    if step == 0:
        return late / GRADING ** np.arange(1.0, 1 + min(math.ceil(math.log(excess, GRADING**3)), 3))
    pieces = 2 if excess < 1e3 else 3
    if late < 0.5:
        return np.geomspace(early, late, pieces + 1)[1:-1]
    return np.linspace(early, late, pieces + 1)[1:-1]
