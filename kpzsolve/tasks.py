"""How the workers of a study run their calls.

It lives here so that a worker imports neither xarray nor anything that a user's own
``workflow.py`` or ``catalog.py`` could hide.
"""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from typing_extensions import deprecated

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._path.solve import solve
from kpzsolve._problem import Initial, Problem
from kpzsolve.arrays import Array
from kpzsolve.quantities import Point, Prefactors, Samplings
from kpzsolve.quantities._histories import history
from kpzsolve.quantities._paths import numbers

#: A function that returns values by name, and its arguments.
Call = tuple[Callable[..., dict[str, Any]], tuple[Any, ...]]


class Attempt(NamedTuple):
    """What came of a call."""

    values: dict[str, Any]
    seconds: float
    #: Why there is no answer, or None if there is one.
    failure: str | None = None
    #: Whether the failure is that an iteration did not converge. ``values`` says where it stopped.
    gave_up: bool = False
    #: Whether it is that the Lambda of a given H has turned out to be beyond the quantity's reach.
    out_of_reach: bool = False


def attempt(call: Call) -> Attempt:
    """Make the call, with any failure recorded in place of raised."""
    (function, arguments), started = call, time.perf_counter()
    try:
        return Attempt(function(*arguments), time.perf_counter() - started)
    except ConvergenceError as error:
        stopped = {"residual": error.residual, "iterations": error.iterations}
        return Attempt(stopped, time.perf_counter() - started, str(error), gave_up=True)
    except Exception as error:
        message = str(error) if isinstance(error, ValueError) else repr(error)
        return Attempt({}, time.perf_counter() - started, message)


def attempt_in_turn(calls: Iterable[Call], seconds: float) -> list[Attempt]:
    """As many of the calls as begin within so many seconds, and at least one."""
    attempts, deadline = [], time.monotonic() + seconds
    for call in calls:
        attempts.append(attempt(call))
        if time.monotonic() > deadline:
            break
    return attempts


@deprecated("use kpzsolve.solve with a resolution")
def solve_grid(
    initial: Initial, method: str, Lambda: float, resolution: int, t: Array, x: Array | None
) -> dict[str, Any]:
    path = solve(Lambda, initial=initial, method=method, resolution=resolution)
    return numbers(path) | ({} if x is None else history(path, t, x))


@deprecated("use kpzsolve.quantities.Prefactors().compute, which meets every rtol that this did")
def solve_prefactor(initial: Initial, Lambda: float, rtol: float) -> dict[str, Any]:
    return Prefactors().compute(Point(Problem(initial), Lambda))


@deprecated("use kpzsolve.sample, or kpzsolve.quantities.Samplings(...).compute")
def sample_point(
    initial: Initial, Lambda: float, epsilon: float, samples: int, seed: int
) -> dict[str, Any]:
    sampling = Samplings((epsilon,), (seed,), samples)
    values = sampling.compute(Point(Problem(initial), Lambda), epsilon, seed)
    return {name.removeprefix(sampling.prefix): value for name, value in values.items()}
