"""Which forms of the Riccati equation suit a path."""

from collections.abc import Callable, Sequence
from typing import Any

from kpzsolve._prefactor.fixed_ladder import FixedLadder
from kpzsolve._prefactor.frame_ladders import frame_ladders
from kpzsolve._prefactor.ladder import Ladder
from kpzsolve._solver.solution import Background, FrameSolution


def ladders_for(background: Background) -> Sequence[Callable[[Any, float], Ladder[Any]]]:
    """They are to be tried in turn. Each is made from the path and a tolerance."""
    return frame_ladders(background) if isinstance(background, FrameSolution) else [FixedLadder]
