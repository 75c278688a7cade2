"""The probability at many heights, from a few paths that are placed as the errors call for them.

A path is cheap, and its prefactor costs more, so S and the prefactor are refined separately. For
h(0,1) on the line the paths are solved at a given Lambda, which needs no search. In any other
problem they are solved at a given H, as ``solve(H=...)`` would.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.piecewise import gaps_of
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._path.given_height import find, first_guess
from kpzsolve._path.path import Path
from kpzsolve._path.refinement import Refinement
from kpzsolve._prefactor.coarse import coarse_prefactor
from kpzsolve._prefactor.next_order import anharmonicity_of
from kpzsolve._problem import Problem
from kpzsolve.arrays import Array
from kpzsolve.estimate import as_notes
from kpzsolve.interpolation import SCALE, Between, Points, between, logarithms, start_error
from kpzsolve.methods import choose_method
from kpzsolve.weak_noise import describe, prefactor_reach

#: Up to so many heights cost less if each has its own solve.
FEW = 3
#: Paths are added until the polynomials leave less than this in ln P, through S and through G.
S_GOAL, G_GOAL = 0.01, 0.03
#: The paths of a parabolic start are so cheap that G can aim at this.
PARABOLIC_G_GOAL = 0.005
#: But the relative error of S need not be below this many times the solver's default tolerance, and
#: may not be above the second number.
OVER_RTOL, LOOSEST = 100.0, 1e-4
#: A path is solved to this share of the goal for S, unless its default tolerance is looser.
RTOL_SHARE = 0.3
#: The first paths are at most this far apart in z, and there are at least so many.
SPACING, FIRST_PATHS = 0.9, 5
#: Where a soliton forms, in this range of |z|, they are closer. A feature of F that is much
#: narrower than this spacing would be noticed only by its effect on S or on a soft mode.
CROSSOVER, CROSSOVER_SPACING = (0.5, 2.5), 0.35
#: A gap that is narrower than this in z is not split.
NARROWEST = 0.02
#: The outermost paths lie at least this far from u = 0, where the interpolated functions are 0/0.
LEAST_U = 0.4
#: A Lambda is about this many times its u, which sets the scale of its z.
LAMBDA_OVER_U = 2.0
#: Each step toward the outermost height aims this share beyond it, and may end up to the
#: second share beyond it. So many steps are tried.
OVERSHOOT, MOST_OVERSHOOT, MOST_STEPS = 0.05, 0.35, 5
#: A path at a given H lies this share beyond it, so that no rounding leaves that height outside.
MARGIN = 1e-4
#: A height is interpolated only if ε is below this share of the ``epsilon_limit`` there.
LIMIT_SHARE = 0.5
#: Where that limit is above this, the anharmonic term varies slowly.
FIRM_LIMIT = 30.0

INTERPOLATED = (
    "The numbers are interpolated between a few paths, and the errors count that. A height that is "
    "given alone gets more digits."
)


def interpolated(
    problem: Problem, u: Array, epsilon: float
) -> tuple[NDArray[np.bool_], dict[str, Array], list[str]]:
    """Which of these values of H - H(0) can be interpolated; their numbers; and notes on those.

    The numbers are ``S``, its relative ``error``, and those of an ``Estimate``. The other heights
    need a solve of their own: near a transition, or beyond the range of the prefactor.
    """
    if np.unique(u).size <= FEW:
        return np.zeros(u.shape, bool), {}, []
    with one_thread(), ignoring_float_errors():
        paths = _Paths(problem, epsilon)
        paths.cover(float(u.min()), float(u.max()))
        points, usable = paths.refined(u)
        usable &= epsilon < LIMIT_SHARE * points.epsilon_limit
        points = points[usable := usable & np.isfinite(points.anharmonicity)]
        error = np.where(points.S > 0, points.S_error / points.S, 0.0)
    logs = logarithms(points, epsilon, problem)
    numbers = {name: getattr(logs, name) for name in ("log_density", "log_tail", "next_order")}
    numbers |= {"S": points.S, "error": error, "F": points.F, "F_error": points.F_error}
    numbers["log_error"] = np.maximum(logs.log_density_error, logs.log_tail_error)
    notes: list[str] = []
    is_missing = np.isnan(logs.log_density)
    for missing in (True, False):
        doubts = np.where(is_missing == missing, logs.doubt, "")
        clauses = describe(doubts, points.Lambda, epsilon, logs.next_order, points.epsilon_limit)
        notes += as_notes(clauses, missing)
    return usable, numbers, notes + [INTERPOLATED] * bool(usable.any())


@dataclass
class _Node:
    """One solved path."""

    path: Path
    point: Points
    #: The number of equal minima, once the prefactor has been tried; or 0 if it has failed.
    copies: int | None = None


class _Paths:
    """The paths so far. Each is found by z, the asinh of its scaled Lambda or u."""

    def __init__(self, problem: Problem, epsilon: float) -> None:
        method = choose_method(None, problem)
        self.problem, self.epsilon = method.pose(problem), epsilon
        self.refinement = Refinement(self.problem, method, None, None)
        self.over_Lambda = problem.is_height_on_line
        self.scale = SCALE * (LAMBDA_OVER_U if self.over_Lambda else problem.total_weight)
        self.nodes: dict[float, _Node] = {}
        self.failed: set[float] = set()

    def cover(self, low: float, high: float) -> None:
        """Evenly spaced paths, with their prefactors, from one height to the other."""
        least = LEAST_U * self.problem.total_weight
        ends = (-least if abs(low) < least else low), (least if abs(high) < least else high)
        for u in (low, high):
            if u:
                self.refinement.method.check_height(u, self.problem)
        first, last = self._reach(ends[0], -1), self._reach(ends[1], 1)
        z = np.linspace(first, last, 200)
        is_soliton = [self.problem.soliton_mass(side) > 0 for side in np.sign(z)]
        is_crossover = is_soliton & (CROSSOVER[0] < abs(z)) & (abs(z) < CROSSOVER[1])
        steps = np.cumsum((z[1] - z[0]) / np.where(is_crossover, CROSSOVER_SPACING, SPACING))
        count = max(math.ceil(steps[-1]) + 1, FIRST_PATHS)
        places = np.interp(np.linspace(steps[0], steps[-1], count), steps, z)
        self._add_prefactor(first)
        self._add_prefactor(last)
        for low, place, high in zip(places, places[1:], places[2:], strict=False):
            self._add_prefactor(self._place(float(place), float(high - low) / 8))

    def refined(self, u: Array) -> tuple[Points, NDArray[np.bool_]]:
        """The points at these heights, and where they meet the goals. S is refined first."""
        while True:
            found = self._between(u)
            needs_S, needs_G = self._shortfalls(found)
            has_S = np.isfinite(found.points.S)
            if not (self._add_paths(u[needs_S & has_S]) or self._add_prefactors(u[needs_G])):
                self._add_anharmonicities()
                return self._between(u).points, ~needs_S & ~needs_G

    def _between(self, u: Array) -> Between:
        """A change in the number of equal minima is a transition, and so is a missing prefactor."""
        tried = [node for _, node in sorted(self.nodes.items()) if node.copies is not None]
        changes = [
            (low.point.u, high.point.u)
            for low, high in pairwise(tried)
            if low.copies != high.copies or not low.copies
        ]
        points = Points.stack([node.point for _, node in sorted(self.nodes.items())])
        return between(points[np.argsort(points.u)], u, self.problem, changes)

    def _shortfalls(self, found: Between) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Where S, and where G, miss their goals."""
        rtols = [(node.point.u, self._rtol(node.path.Lambda)) for node in self.nodes.values()]
        rtol = np.interp(found.points.u, *np.transpose(sorted(rtols))) if rtols else 0.0
        S = found.points.S
        goal = np.minimum(np.maximum(S_GOAL * self.epsilon, OVER_RTOL * rtol * S), LOOSEST * S)
        least = PARABOLIC_G_GOAL if self.problem.is_parabolic else G_GOAL
        # More paths would not lessen what their own errors leave, as they do where F is large.
        G_goal = np.maximum(least, found.points.G_error - found.G_remainder)
        return ~(found.S_remainder <= goal), ~(found.G_remainder <= G_goal)

    def _add_paths(self, u: Array) -> bool:
        """One in each gap that holds any of these heights. It says whether it tried any."""
        places = [z for z in self._middles(sorted(self.nodes), u) if z not in self.failed]
        for z in places:
            self._add_path(z)
        return bool(places)

    def _add_prefactors(self, u: Array) -> bool:
        """The same, in the gaps between prefactors."""
        tried = sorted(z for z, node in self.nodes.items() if node.copies is not None)
        places = [z for z in self._middles(tried, u) if z not in self.failed]
        for z in places:
            self._add_prefactor(z)
        return bool(places)

    def _middles(self, places: list[float], u: Array) -> list[float]:
        """Where to split the gaps between these paths that hold any of these heights."""
        gaps = gaps_of(np.array([self.nodes[z].point.u for z in places]), u)
        return [
            self._place((low + high) / 2, (high - low) / 4)
            for low, high in ((places[i], places[i + 1]) for i in np.unique(gaps[gaps >= 0]))
            if high - low > NARROWEST
            and (self.nodes[low].copies, self.nodes[high].copies) != (0, 0)
        ]

    def _place(self, z: float, within: float) -> float:
        """A place so near to z: that of a path if there is one, and else not too near to zero."""
        nearest = min(self.nodes, key=lambda other: abs(other - z), default=math.inf)
        if abs(nearest - z) < within:
            return nearest
        return math.copysign(max(abs(z), within), z)

    def _reach(self, u: float, side: int) -> float:
        """The z of a path at this height, or a little further to this side."""
        if not self.over_Lambda:
            return math.asinh((u + side * MARGIN * abs(u)) / self.scale)
        aim = u + side * OVERSHOOT * abs(u)
        Lambda, beyond = math.copysign(first_guess(aim), aim), []
        for _ in range(MOST_STEPS):
            Lambda = float(np.clip(Lambda, *prefactor_reach(self.problem)))
            if not (node := self._add_path(z := math.asinh(Lambda / self.scale), Lambda)):
                Lambda /= 1 + MOST_OVERSHOOT
                continue
            if (overshoot := side * (node.point.u - u) / abs(u)) >= 0:
                beyond.append(z)
                if overshoot < MOST_OVERSHOOT:
                    break
            # S ∝ u^p, with p = Lambda u/S, gives Lambda ∝ u^(p - 1).
            power = np.clip(Lambda * node.point.u / node.point.S - 1, 1 / 2, 3 / 2)
            Lambda *= float((aim / node.point.u) ** power)
        return min(beyond, key=lambda one: side * one, default=z)

    def _rtol(self, Lambda: float) -> float:
        return self.refinement.goal(Lambda)

    def _add_path(self, z: float, label: float | None = None) -> _Node | None:
        """``label`` is its Lambda or its u, if that is known without the rounding of z."""
        if z not in self.nodes and z not in self.failed:
            try:
                path = self._solve(self.scale * math.sinh(z) if label is None else label)
                self.nodes[z] = _Node(path, _point_of(path))
            except (ConvergenceError, ValueError):  # A height's own solve will say why.
                self.failed.add(z)
        return self.nodes.get(z)

    def _solve(self, label: float) -> Path:
        """The tolerance follows from a generous guess of S: the flat start's body and soliton."""
        if self.over_Lambda:
            Lambda, S = label, label**2 / 5 - min(label, 0) ** 3 / 48
        else:
            Lambda = math.copysign(first_guess(label), label)
            S = Lambda * label
        goal = max(S_GOAL * self.epsilon / S, OVER_RTOL * self._rtol(Lambda))
        rtol = max(RTOL_SHARE * min(goal, LOOSEST), self._rtol(Lambda))
        refinement = replace(self.refinement, rtol=rtol)
        if self.over_Lambda:
            return refinement.path(Lambda, *refinement.solve(Lambda, rtol))
        return find(refinement, self.problem.noise_free_H + label)

    def _add_prefactor(self, z: float) -> None:
        if not (node := self._add_path(z)) or node.copies is not None:
            return
        node.copies, (low, high) = 0, prefactor_reach(self.problem)
        if low <= node.path.Lambda <= high:
            with suppress(ConvergenceError):
                node.point, node.copies = _with_prefactor(node.path, node.point)

    def _add_anharmonicities(self) -> None:
        """They cost as much as F, so every other one is left to be interpolated, unless it is at
        the end of a branch or near a splitting."""
        nodes = [node for _, node in sorted(self.nodes.items()) if node.copies is not None]
        is_known = False
        for i, node in enumerate(nodes):
            beside = [*nodes[max(i - 1, 0) : i], *nodes[i + 1 : i + 2]]
            is_inner = [one.copies for one in beside] == [node.copies] * 2
            can_wait = is_known and is_inner and node.point.epsilon_limit > FIRM_LIMIT
            if is_known := bool(node.copies) and not can_wait:
                node.point = replace(node.point, anharmonicity=_anharmonicity(node))


def _point_of(path: Path) -> Points:

    values = dict.fromkeys((field.name for field in fields(Points)), math.nan) | {
        "u": path.H - path.problem.noise_free_H,
        "Lambda": path.Lambda,
        "Lambda_error": 0.0,
        "S": path.S,
        "S_error": path.S_error + abs(path.Lambda) * path.H_error,
        "start_error": start_error(path.problem, path.Lambda),
    }
    return Points(**{name: np.array(value) for name, value in values.items()})


def _with_prefactor(path: Path, point: Points) -> tuple[Points, int]:
    """The point with its prefactor, and the number of equal minima."""
    found = coarse_prefactor(path._best_solution)
    values = {name: np.array(value, float) for name, value in vars(found).items()}
    values["G_error"] = found.F_error + values.pop("dH_dLambda_error") / abs(found.dH_dLambda) / 2
    return replace(point, **values), next(path._best_solution.backgrounds()).rivals.copies


def _anharmonicity(node: _Node) -> Array:
    with suppress(ConvergenceError):
        background = next(node.path._best_solution.backgrounds())
        return np.array(anharmonicity_of(background, float(node.point.dH_dLambda)))
    return np.array(math.inf)
