"""One Lambda on one grid, with any failure recorded in place of raised.

This is all that a worker runs, so a worker imports neither xarray nor anything that a user's own
``workflow.py`` or ``catalog.py`` could hide.
"""

import dataclasses
import enum
import math
import time

import numpy as np

import kpzsolve
from kpzsolve._arrays import Array
from kpzsolve._errors import ConvergenceError
from kpzsolve._initial import Initial
from kpzsolve._solve import solve


class Status(enum.IntEnum):
    PENDING = 0
    CONVERGED = 1
    #: The solver gave up. The same version would give up again.
    NOT_CONVERGED = 2
    #: Anything else, such as a dead worker or too little memory.
    FAILED = 3


@dataclasses.dataclass(frozen=True)
class Cell:
    """What is known of one point of a lattice. The defaults are those of a pending cell."""

    Lambda: float
    resolution: int
    status: int = Status.PENDING
    H: float = math.nan
    S: float = math.nan
    order_parameter: float = math.nan
    residual: float = math.nan
    iterations: int = 0
    seconds: float = math.nan
    message: str = ""
    solver_version: str = ""
    has_history: bool = False

    @property
    def key(self) -> tuple[float, int]:
        return self.Lambda, self.resolution


#: A cell, and its h and rho as one array (field, t, x) if it has a history.
Outcome = tuple[Cell, Array | None]


def solve_cell(
    initial: Initial, method: str, Lambda: float, resolution: int, t: Array, x: Array | None
) -> Outcome:
    """Solve from cold, so that no other cell matters, and sample the history if there is an x."""
    started = time.perf_counter()
    cell, history = Cell(Lambda, resolution, solver_version=kpzsolve.__version__), None
    try:
        path = solve(Lambda, initial=initial, method=method, resolution=resolution)
        if x is not None:
            history = np.stack([path.h(x, t[:, None]), path.rho(x, t[:, None])])
        cell = dataclasses.replace(
            cell,
            status=Status.CONVERGED,
            H=path.H,
            S=path.S,
            order_parameter=path.order_parameter,
            residual=path.residual,
            iterations=path.iterations,
            has_history=history is not None,
        )
    except ConvergenceError as error:
        cell = dataclasses.replace(
            cell,
            status=Status.NOT_CONVERGED,
            residual=error.residual,
            iterations=error.iterations,
            message=str(error),
        )
    except Exception as error:
        message = str(error) if isinstance(error, ValueError) else repr(error)
        cell = dataclasses.replace(cell, status=Status.FAILED, message=message)
    return dataclasses.replace(cell, seconds=time.perf_counter() - started), history
