"""What a study stores. Each ``Quantity`` has its columns, axes, range, cost and computation.

The plan of a run, the layout of the store, ``kpz status`` and the workers' tasks all follow from
these descriptions. They live here so that a worker needs nothing but this package.
"""

from kpzsolve.quantities._paths import Paths, PathsAtHeight
from kpzsolve.quantities._prefactors import Prefactors
from kpzsolve.quantities._quantity import Column, Point, Quantity, Status, SupplementStatus
from kpzsolve.quantities._samplings import Samplings
from kpzsolve.quantities._simulations import Simulations

__all__ = [
    "Column",
    "Paths",
    "PathsAtHeight",
    "Point",
    "Prefactors",
    "Quantity",
    "Samplings",
    "Simulations",
    "Status",
    "SupplementStatus",
]
