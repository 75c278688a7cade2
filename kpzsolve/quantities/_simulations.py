"""Direct simulations of the noisy equation. A cell is the tally of one seed's run at one ε."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import kpzsolve.simulation as simulation
from kpzsolve._simulator.statistics import POWERS
from kpzsolve.quantities._quantity import Column, Point, Quantity, Stored
from kpzsolve.quantities._samplings import MOST_PIECES, PIECE_SECONDS

#: A piece has at least so many samples, since each piece first draws some to place its bins.
LEAST_IN_PIECE = 500
_OF_A_TALLY = {
    "centre": Column("H about which the powers are summed and the bins lie"),
    "scale": Column("unit of H - centre in the powers and the bins"),
    "doubt": Column("share of the gap between the two lattices that may be left as bias"),
    "powers": Column(
        "sums of the powers 0 to 8 of (H - centre)/scale, on the fine and the coarse lattice",
        within={"simulation_lattice": 2, "simulation_power": POWERS.size},
    ),
    "counts": Column(
        "heights on the fine lattice in each bin of (H - centre)/scale",
        within={"simulation_bin": simulation.EDGES.size + 1},
    ),
}


@dataclass(frozen=True)
class Simulations(Quantity):
    """Independent runs of the simulator. They keep sums and a histogram, and no heights."""

    key, keeps = "simulation", "its fewer samples"
    depends_on_Lambda, uses_path = False, False
    axes: ClassVar = {"epsilon": "noise strength", "seed": "seed of an independent run"}
    #: The keys of a tally, as ``kpzsolve.simulation.pool`` takes it. ``name`` gives their columns.
    of_a_tally: ClassVar = tuple(_OF_A_TALLY)
    columns: ClassVar = {
        f"simulation_{name}": column
        for name, column in {
            "samples": Column("samples drawn on each lattice", "int64"),
            **_OF_A_TALLY,
        }.items()
    }

    #: The noise strengths.
    epsilon: tuple[float, ...]
    #: One for each independent run.
    seed: tuple[int, ...] = (0,)
    #: The number drawn in each cell.
    samples: int = simulation.SAMPLES

    def compute(self, point: Point, /, epsilon: float, seed: int) -> dict[str, Any]:
        return self._as_columns(simulation.tally(point.problem, epsilon, self.samples, seed))

    def pieces(self, point: Point, /, epsilon: float, seed: int) -> int:
        by_time = self.seconds(point, epsilon, seed) / PIECE_SECONDS
        return math.ceil(min(by_time, self.samples / LEAST_IN_PIECE, MOST_PIECES))

    def compute_piece(
        self, point: Point, piece: int, /, epsilon: float, seed: int
    ) -> dict[str, Any]:
        pieces = self.pieces(point, epsilon, seed)
        return simulation.tally(point.problem, epsilon, self.samples, seed, piece, pieces)

    def join(
        self, point: Point, pieces: Sequence[Mapping[str, np.ndarray]], /, epsilon: float, seed: int
    ) -> dict[str, Any]:
        return self._as_columns(simulation.join(pieces))

    def seconds(self, point: Point, /, epsilon: float, seed: int) -> float:
        return simulation.seconds(point.problem, epsilon, self.samples)

    def incomplete(self, stored: Stored) -> np.ndarray:
        return stored(self.name("samples")) < self.samples

    def _as_columns(self, tally: Mapping[str, Any]) -> dict[str, Any]:
        values = {**tally, "samples": round(tally["counts"].sum())}
        return {self.name(name): value for name, value in values.items()}
