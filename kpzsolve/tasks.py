"""What the workers of a study run.

It lives here so that a worker imports neither xarray nor anything that a user's own
``workflow.py`` or ``catalog.py`` could hide.
"""

import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from kpzsolve._errors import ConvergenceError
from kpzsolve._initial import Initial
from kpzsolve._prefactor import find_next_order_terms, find_prefactor
from kpzsolve._sampler import run
from kpzsolve._solve import solve
from kpzsolve.arrays import Array
from kpzsolve.estimate import estimate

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


def solve_grid(
    initial: Initial, method: str, Lambda: float, resolution: int, t: Array, x: Array | None
) -> dict[str, Any]:
    """Solve from cold, so that no other cell matters, and sample the history if there is an x."""
    path = solve(Lambda, initial=initial, method=method, resolution=resolution)
    names = "H", "S", "order_parameter", "residual", "iterations"
    values = {name: getattr(path, name) for name in names}
    if x is not None:
        values |= {"h": path.h(x, t[:, None]), "rho": path.rho(x, t[:, None])}
    return values


def solve_prefactor(initial: Initial, Lambda: float, rtol: float) -> dict[str, Any]:
    """The fields of ``Prefactor`` and of ``NextOrderTerms``. F is refined to meet ``rtol``."""
    prefactor = dataclasses.asdict(find_prefactor(Lambda, initial, rtol))
    return prefactor | dataclasses.asdict(find_next_order_terms(Lambda, initial))


def sample_point(
    initial: Initial, Lambda: float, epsilon: float, samples: int, seed: int
) -> dict[str, Any]:
    """One run for ``sampling.pool``, with the optimal path's numbers and the weak-noise ones."""
    path = solve(Lambda, initial=initial)
    weak = estimate(path, epsilon)
    weak_log_mgf = (Lambda * path.H - path.S) / epsilon + weak.F
    return run(path, epsilon, samples, seed, progress=False) | {
        **{name: getattr(path, name) for name in ("H", "H_error", "S", "S_error")},
        "weak_log_mgf": math.nan if math.isnan(weak.log_density) else weak_log_mgf,
        "weak_log_density": weak.log_density,
        "weak_log_tail": weak.log_tail,
        "weak_error": weak.log_error,
        "weak_next_order": weak.next_order,
    }
