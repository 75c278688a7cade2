"""The optimal path on each grid: H, S and the histories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kpzsolve._path.path import Path
from kpzsolve._path.solve import solve
from kpzsolve._version import __version__
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS
from kpzsolve.quantities import nodes
from kpzsolve.quantities._histories import history, history_on_own_nodes
from kpzsolve.quantities._quantity import Column, Point, Quantity, Status, Stored

#: Roughly what a history adds to a cell's time, in seconds.
HISTORY_SECONDS = 0.05
#: H and S have an error bar once they are known on so many grids.
GRIDS_FOR_ERROR = 3
#: An H is refused if a rough estimate of its Lambda is this many times beyond the method's range.
MARGIN = 2.5
#: Lambda is corrected if the search for it missed H - H(0) by more than this share.
NEGLIGIBLE_MISS = 1e-12
#: The relative step in Lambda that gives dH/dLambda for that correction. A longer one feels the
#: curvature of H, and a shorter one the grid's error.
SLOPE_STEP = 1e-4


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
    fields: ClassVar = {
        "h": "optimal height h(x,t)",
        "rho": "optimal noise rho(x,t)",
        "x": "position",
    }
    #: What the study gives, and has as an axis: ``"Lambda"`` or ``"H"``.
    given: ClassVar = "Lambda"

    #: The name of the method.
    method: str
    #: The grids.
    resolution: tuple[int, ...]
    #: Whether the histories are stored.
    histories: bool = True
    #: This and ``feet`` place the histories' x, as in ``nodes.nodes``. With None, each cell has
    #: its own x, which is fitted to its path.
    margin: float | None = None
    #: Where the paths may set out.
    feet: Sequence[Sequence[float]] = ()

    def x(self, Lambda: float) -> Array:
        """Where the histories of this Lambda are stored, if there is a ``margin``."""
        return nodes.nodes(self.margin or nodes.LEAST_MARGIN, Lambda, self.feet)

    def check(self, point: Point) -> None:
        """Raise ValueError if the point is known, without a solve, to be out of range."""
        METHODS[self.method].check_Lambda(point.Lambda, point.problem)

    def compute(self, point: Point, /, resolution: int) -> dict[str, Any]:
        path = solve(**point.arguments, method=self.method, resolution=resolution)
        values = self._numbers(point, path) | {"has_history": self.histories}
        if not self.histories:
            return values
        if self.margin is None:
            return values | history_on_own_nodes(path)
        return values | history(path, nodes.TIMES, self.x(path.Lambda))

    def _numbers(self, point: Point, path: Path) -> dict[str, Any]:
        return numbers(path)

    def seconds(self, point: Point, /, resolution: int) -> float:
        solving = METHODS[self.method].seconds(point.rough_Lambda, point.problem, resolution)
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


class PathsAtHeight(Paths):
    """The paths of a study over H, which stores Lambda."""

    given: ClassVar = "H"
    keeps = "its Lambda and S, but has no history"
    columns: ClassVar = {"Lambda": Column("Lagrange multiplier, which is dS/dH")} | {
        name: column for name, column in Paths.columns.items() if name != "H"
    }

    def check(self, point: Point) -> None:
        method, problem = METHODS[self.method], point.problem
        if delta_H := point.label - problem.noise_free_H:
            method.check_height(delta_H, problem)
        low, high = method.reach(problem)
        # The estimate is that of a fixed start. A rough one reaches a height at a smaller Lambda.
        least = point.rough_Lambda / (MARGIN * (1 + problem.initial.roughness_variance()))
        if not low <= least <= high:
            raise ValueError(
                f"H = {point.label:g} is out of range: it needs a Lambda of about "
                f"{point.rough_Lambda:.2g}, and the {method.name} method solves {problem} from "
                f"{low:g} to {high:g}"
            )

    def _numbers(self, point: Point, path: Path) -> dict[str, Any]:
        """A search in Lambda stops near H, and alike on every grid, so the grids' differences
        would not show its miss. S and Lambda are moved to H itself, to first order."""
        values, miss = numbers(path), point.label - path.H
        del values["H"]
        values |= {"S": path.S + path.Lambda * miss, "Lambda": path.Lambda}
        is_exact = abs(miss) <= NEGLIGIBLE_MISS * abs(path.H - point.problem.noise_free_H)
        if point.problem.is_height_on_line and not is_exact:
            nearby = Point(point.problem, path.Lambda * (1 - SLOPE_STEP))
            other = solve(**nearby.arguments, method=self.method, resolution=path.resolution)
            if other.H != path.H:
                values["Lambda"] += miss * (other.Lambda - path.Lambda) / (other.H - path.H)
        return values


def numbers(path: Path) -> dict[str, Any]:
    """What a cell keeps of a path, besides its history."""
    names = "H", "S", "order_parameter", "residual", "iterations"
    return {name: getattr(path, name) for name in names}
