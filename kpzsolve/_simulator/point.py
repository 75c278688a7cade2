"""``simulate``: check the arguments, and keep the heights beside their sums."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._problem import Domain, Initial, Observable, Problem
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve._simulator.run import Run
from kpzsolve._simulator.statistics import Sums
from kpzsolve.arrays import Array, real_number
from kpzsolve.simulation import SAMPLES, check_point, check_samples


class Density(NamedTuple):
    """For each bin: the density, and its standard error plus the bias that may be left."""

    density: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Simulation:
    """Heights drawn from the noisy equation itself, and what they measure."""

    #: The noise strength ε.
    epsilon: float
    #: The observable's values on the finer lattice, in Itô's moving frame. They have its bias.
    H: Array = field(repr=False)
    #: The cumulants of orders 1 to 4, with the lattice's bias removed.
    cumulants: Array
    #: One standard error of each.
    cumulants_error: Array
    #: The bias that may be left in each. More samples do not remove it.
    cumulants_grid_error: Array
    #: The number drawn on each of the two lattices.
    samples: int
    #: The same seed gives the same answer.
    seed: int
    _sums: Sums = field(repr=False)
    #: The start.
    initial: Initial
    #: Where the interface lives.
    domain: Domain = Line()
    #: What H measures.
    observable: Observable = Height()

    def density(self, bins: ArrayLike = 50) -> Density:
        """The density of H with the lattice's bias removed, and its error.

        ``bins`` are the edges, or anything else that ``numpy.histogram_bin_edges`` takes for ``H``.
        """
        edges, ordered = np.histogram_bin_edges(self.H, bins).astype(float), np.sort(self.H)
        if not np.all(np.diff(edges) > 0) or not np.isfinite(edges).all():
            raise ValueError("the edges of the bins must be finite, and must rise")
        found = self._sums.density(lambda H: np.searchsorted(ordered, H).astype(float), edges)
        return Density(found.value, found.error + found.grid_error)


def simulate(
    epsilon: float,
    *,
    initial: Initial = Flat(),
    domain: Domain = Line(),
    observable: Observable = Height(),
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = True,
) -> Simulation:
    """Draw H from the KPZ equation at the noise strength ``epsilon``, from 0.5 to 1000.

    The equation is Q_t = Q_xx - (√ε/2) ξ Q, in Itô's sense, with h = -2 ln Q. Nothing steers the
    noise, so this gives the body of P(H), at short and at long times. ``sample`` gives its tails.

    >>> run = simulate(epsilon=4, samples=20_000)
    >>> print(f"{run.cumulants[1]:.1f} ± {run.cumulants_error[1]:.2f}")
    1.7 ± 0.03
    """
    epsilon, problem = real_number("epsilon", epsilon), Problem(initial, domain, observable)
    check_samples(samples, seed)
    check_point(epsilon, problem)
    run, H = Run(problem, epsilon, int(samples), int(seed)), np.empty(samples)
    sums = run.empty
    for heights, more in run.draw(run.groups, progress):
        H[sums.samples : sums.samples + heights.size] = heights
        sums = sums.plus(more)
    return Simulation(
        epsilon, H, *sums.cumulants(), int(samples), int(seed), sums, **problem.parts()
    )
