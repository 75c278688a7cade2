"""The optimal path on each grid: H, S and the histories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kpzsolve._path.solve import solve
from kpzsolve._version import __version__
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS
from kpzsolve.quantities import nodes
from kpzsolve.quantities._quantity import Column, Point, Quantity, Status, Stored

#: Roughly what a history adds to a cell's time, in seconds.
HISTORY_SECONDS = 0.05
#: H and S have an error bar once they are known on so many grids.
GRIDS_FOR_ERROR = 3


@dataclass(frozen=True)
class Paths(Quantity):
    """The path at each resolution. Each grid is solved from cold, so no other cell matters."""

    key, noun, keeps = "paths", "cells", "its H and S, but has no history"
    uses_path, statuses = False, Status
    axes: ClassVar = {"resolution": "grid resolution"}
    columns: ClassVar = {
        "H": Column("height h(0,1)"),
        "S": Column("action"),
        "status": Column("outcome of the solve", "int8"),
        "order_parameter": Column("|h(+inf,0) - h(-inf,0)| of a stationary start"),
        "residual": Column("relative size of the solver's last step"),
        "iterations": Column("Newton steps or sweeps", "int64"),
        "seconds": Column("time taken on one core, in seconds"),
        "message": Column("why the cell has no answer", "str"),
        "solver_version": Column("version of kpzsolve that solved the cell", "str"),
        "has_history": Column("whether h and rho are stored", "bool"),
    }
    fields: ClassVar = {"h": "optimal height h(x,t)", "rho": "optimal noise rho(x,t)"}

    #: The name of the method.
    method: str
    #: The grids.
    resolution: tuple[int, ...]
    #: Whether the histories are stored.
    histories: bool = True
    #: This and ``feet`` place the histories' x, as in ``nodes.nodes``.
    margin: float = nodes.LEAST_MARGIN
    #: Where the paths may set out.
    feet: Sequence[Sequence[float]] = ()

    def x(self, Lambda: float) -> Array:
        """Where the histories of this Lambda are stored."""
        return nodes.nodes(self.margin, Lambda, self.feet)

    def compute(self, point: Point, /, resolution: int) -> dict[str, Any]:
        x = self.x(point.Lambda) if self.histories else None
        values = on_one_grid(point, self.method, resolution, nodes.TIMES, x)
        return values | {"has_history": self.histories}

    def seconds(self, point: Point, /, resolution: int) -> float:
        solving = METHODS[self.method].seconds(point.Lambda, point.problem, resolution)
        return solving + HISTORY_SECONDS * self.histories

    def is_refinement(self, resolution: int) -> bool:
        return sum(other < resolution for other in self.resolution) >= GRIDS_FOR_ERROR

    def incomplete(self, stored: Stored) -> np.ndarray:
        return self.histories & ~stored("has_history")

    @classmethod
    def name(cls, what: str) -> str:
        return what

    @classmethod
    def stored_columns(cls) -> dict[str, Column]:
        return cls.columns

    def provenance(self) -> dict[str, Any]:
        return {"solver_version": __version__}


def on_one_grid(
    point: Point, method: str, resolution: int, t: Array, x: Array | None
) -> dict[str, Any]:
    """The path's numbers, with its histories if there is an x."""
    path = solve(point.Lambda, **point.problem.parts(), method=method, resolution=resolution)
    names = "H", "S", "order_parameter", "residual", "iterations"
    values = {name: getattr(path, name) for name in names}
    if x is not None:
        values |= {"h": path.h(x, t[:, None]), "rho": path.rho(x, t[:, None])}
    return values
