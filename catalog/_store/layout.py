"""Where everything sits in a lattice: its axes, its bands of rows, and the histories' points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kpzsolve._arrays import Array

Key = tuple[float, int]  # Lambda, resolution

TIMES = np.array([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
#: On each side of x = 0, this many nodes are spread evenly, crowd the core, and crowd each front.
EVEN, CORE, FRONT = 60, 52, 12
FRONT_TIMES = (0.25, 0.5, 0.75, 1.0)
NODES = 2 * (EVEN + CORE + FRONT * len(FRONT_TIMES)) + 1
#: A band is one file for each variable. More bands cost inodes; fewer lose more to one bad file.
MOST_BANDS = 64
FEWEST_CELLS = 32


@dataclass(frozen=True)
class Layout:
    """The shape of a lattice. Whatever follows from it here is part of the stored format."""

    Lambda: tuple[float, ...]
    resolution: tuple[int, ...]
    histories: bool
    #: How far in x the path reaches at Lambda = 0.
    margin: float
    #: How many times the lattice has been extended.
    revision: int = 0

    @property
    def rows(self) -> int:
        """The number of values of Lambda in a band."""
        return math.ceil(max(len(self.Lambda) / MOST_BANDS, FEWEST_CELLS / len(self.resolution)))

    @property
    def bands(self) -> range:
        return range(math.ceil(len(self.Lambda) / self.rows))

    def band_rows(self, band: int) -> slice:
        return slice(band * self.rows, min((band + 1) * self.rows, len(self.Lambda)))

    def keys(self, band: int | None = None) -> list[Key]:
        """The cells of one band, or of all, row by row."""
        rows = self.Lambda if band is None else self.Lambda[self.band_rows(band)]
        return [(Lambda, resolution) for Lambda in rows for resolution in self.resolution]

    def __contains__(self, key: Key) -> bool:
        return key[0] in self._row and key[1] in self.resolution

    def index(self, key: Key) -> tuple[int, int]:
        return self._row[key[0]], self.resolution.index(key[1])

    def band(self, key: Key) -> int:
        return self._row[key[0]] // self.rows

    def nodes(self, Lambda: float) -> Array:
        """The x at which this Lambda's histories are stored: symmetric, and with 0 among them."""
        kappa = max(-Lambda, 0) / 8
        reach = self.margin + 1.3 * max(Lambda, 0) ** (1 / 3) + 2.2 * kappa
        core = 1 / math.hypot(12 / reach, kappa)
        fronts = kappa * np.array(FRONT_TIMES)[:, None]
        near = core * np.sinh(np.linspace(-5, 5, 81))
        x = np.unique(np.clip([*np.linspace(0, reach, 81), *near, *(fronts + near).flat], 0, reach))

        def crowd(centre: Array | float, width: float) -> Array:
            rise = np.arcsinh((x - centre) / width) - np.arcsinh((x - centre) / (8 * width))
            return (rise - rise[..., :1]) / (rise[..., -1:] - rise[..., :1])

        count = EVEN * x / reach + CORE * crowd(0, core) + FRONT * crowd(fronts, core).sum(0)
        side = np.interp(np.arange(NODES // 2 + 1), count, x)
        return np.concatenate([-side[:0:-1], side])

    @cached_property
    def _row(self) -> dict[float, int]:
        return {Lambda: row for row, Lambda in enumerate(self.Lambda)}
