"""What is known in closed form of any problem. For most that is a part of it, or nothing.

Two maps lead back to h(0,1) on the line. The height at time t is that at t = 1, with Lambda √t in
place of Lambda and S/√t in place of S. At a level wall the path is half of the line's even one at
2 Lambda, with the same H and half the S.
"""

import math
from typing import NamedTuple

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve._problem.domains.half_line import HalfLine
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.domains.ring import Ring
from kpzsolve._problem.observable import Patch
from kpzsolve._problem.starts.brownian import Brownian, Stationary
from kpzsolve._problem.starts.parabola import Droplet, Flat
from kpzsolve.theory._known import cumulants, has_exact, tails
from kpzsolve.theory._tail import Tail

#: dH/dLambda at Lambda = 0, for the time average from a flat start on the line.
TIME_AVERAGE_VARIANCE = 8 * (math.sqrt(2) - 1) / (15 * math.sqrt(math.pi))


class Known(NamedTuple):
    """What ``known`` gives. Whatever has no closed form is left out."""

    #: The ``"negative"`` and the ``"positive"`` tail of S(H).
    tails: dict[str, Tail]
    #: For n = 2, 3 and 4, the nth cumulant of H over ε^(n-1).
    cumulants: dict[int, float]


def known(problem: Problem) -> Known:
    """The tails and the cumulants of this very problem that are known in closed form.

    >>> from kpzsolve import Problem, Ring
    >>> known(Problem(domain=Ring(3))).tails["positive"]
    Tail(exponent=2.0, amplitude=1.5)
    """
    patch, *others = problem.patches
    if others:
        return Known({}, {})
    found, weight = _of_one_patch(problem, patch), patch.weight
    sides = ("negative", "positive")[:: 1 if weight > 0 else -1]
    return Known(
        {
            side: Tail(tail.exponent, tail.amplitude / abs(weight) ** tail.exponent)
            for side, unweighted in zip(("negative", "positive"), sides, strict=True)
            if (tail := found.tails.get(unweighted))
        },
        {n: weight**n * value for n, value in found.cumulants.items()},
    )


def _of_one_patch(problem: Problem, patch: Patch) -> Known:
    start, domain = problem.initial, problem.domain
    is_flat = type(start) is Flat
    if patch.is_point:
        return _of_height(problem, patch.left, patch.late)
    if is_flat and type(domain) is Ring and (patch.left, patch.right) == domain.extent:
        # Above its transition the path is uniform, and S is exactly length H²/2.
        return Known({"positive": Tail(2.0, domain.length / 2)}, {2: 1 / domain.length, 3: 0, 4: 0})
    if is_flat and (patch.early, patch.late) == (0, 1):
        if type(domain) is Line:
            return Known({}, {2: TIME_AVERAGE_VARIANCE})
        if domain == HalfLine(0) and patch.left == 0:
            return Known({}, {2: 2 * TIME_AVERAGE_VARIANCE})
    return Known({}, {})


def _of_height(problem: Problem, x: float, t: float) -> Known:
    start, domain = problem.initial, problem.domain
    is_fixed = type(start) in (Flat, Droplet)  # For these, a move in x only shifts H.
    if type(domain) is Ring and is_fixed:
        # The soliton is narrower than any ring, and the cloud of the positive tail is wider.
        sides = {
            "negative": _scaled(tails(start), {}, math.sqrt(t)).tails["negative"],
            "positive": Tail(2.0, domain.length / (2 * t)),
        }
        return Known(sides, {2: _ring_variance(domain.length, t)} if start == Flat() else {})
    if type(domain) not in (Line, HalfLine) or (x and not (is_fixed and domain == Line())):
        return Known({}, {})
    factor, is_level = (
        math.sqrt(t) * (1 if domain == Line() else 2),
        not any(domain.walls().values()),
    )
    if is_fixed:  # Far out in the tails, the path's own slopes dwarf that of a wall.
        return _scaled(tails(start), cumulants(start) if is_level else {}, factor)
    if is_level and has_exact(start):
        # A wall keeps the path even, and on the line the stationary start's negative tail is not.
        sides = tails(start) if domain == Line() else {"positive": tails(start)["positive"]}
        return _scaled(sides, cumulants(start), factor)
    if is_level and type(start) is Brownian:
        flat, stationary = cumulants(Flat())[2], cumulants(Stationary())[2]
        return _scaled({}, {2: flat + start.sigma**2 * (stationary - flat)}, factor)
    return Known({}, {})


def _scaled(sides: dict[str, Tail], values: dict[int, float], factor: float) -> Known:
    """For the problem whose H(Lambda) is this one's at ``factor`` times Lambda."""
    return Known(
        {side: Tail(tail.exponent, tail.amplitude / factor) for side, tail in sides.items()},
        {n: value * factor ** (n - 1) for n, value in values.items()},
    )


def _ring_variance(length: float, t: float) -> float:
    """(t + Σ (1 - exp(-2k²t))/k²)/length over k = 2πn/length, where Σ 1/k² is length²/24."""
    last = math.ceil(length / math.sqrt(t))  # Its term is below exp(-78).
    k = 2 * np.pi / length * np.arange(1, last + 1)
    return float(t + length**2 / 24 - np.sum(np.exp(-2 * k**2 * t) / k**2)) / length
