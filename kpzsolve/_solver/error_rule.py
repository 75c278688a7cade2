"""How the error of a method's single grids behaves, for the analysis of a study's stored cells."""

from collections.abc import Callable
from typing import NamedTuple


class ErrorRule(NamedTuple):
    """What one method promises of each grid. Errors are relative, in S and in H - H(0)."""

    #: If the mesh is refined anew for each resolution: the error allowed to each of its elements.
    tolerance: Callable[[int], float] | None = None
    #: If the error falls as a power of the resolution: that power.
    order: int | None = None
    #: The error that the iteration may leave on one grid, if that is above rounding.
    iteration_error: float = 0.0
    #: If the iteration goes on to rounding: the residual below which it ends.
    residual: float | None = None
    #: An order parameter below this cannot be told from zero.
    least_order_parameter: float = 0.0
