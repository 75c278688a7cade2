"""``sample``: check the arguments, and give no confident number that the samples do not bear."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from kpzsolve._path.solve import solve
from kpzsolve._problem import Domain, Initial, Observable, Problem
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve._sampler.extrapolation import run
from kpzsolve.arrays import real_number
from kpzsolve.sampling import (
    LOGS,
    SAMPLES,
    TOO_FEW,
    SamplingWarning,
    check_point,
    check_samples,
    pool,
    why_refused,
)


@dataclass(frozen=True)
class Sample:
    """The law of the height at finite noise. A logarithm that too few samples bear is NaN."""

    #: The multiplier of the optimal path that steered the samples.
    Lambda: float
    #: The noise strength ε.
    epsilon: float
    #: The optimal path's height, at which the density and the tail are taken.
    H: float
    #: ln P(H).
    log_density: float
    #: ln Prob(height ≥ H) if Lambda ≥ 0, and ln Prob(height ≤ H) if not.
    log_tail: float
    #: ln⟨exp(Lambda H/ε)⟩.
    log_mgf: float
    #: One standard error of ``log_density``.
    log_density_error: float
    #: One standard error of ``log_tail``.
    log_tail_error: float
    #: One standard error of ``log_mgf``.
    log_mgf_error: float
    #: The bias that the lattice and the solver may leave in any of the three, absolute.
    grid_error: float
    #: The number drawn on each of the two lattices.
    samples: int
    #: The number of equal weights that they are worth, for ``log_mgf``.
    effective_samples: float
    #: The same seed gives the same answer.
    seed: int
    #: The start.
    initial: Initial
    #: Where the interface lives.
    domain: Domain = Line()
    #: What H measures.
    observable: Observable = Height()


def sample(
    Lambda: float | None = None,
    *,
    epsilon: float,
    H: float | None = None,
    initial: Initial = Flat(),
    domain: Domain = Line(),
    observable: Observable = Height(),
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool = True,
) -> Sample:
    """The probability of a rare height at the noise strength ``epsilon``, with no expansion in it.

    It samples Q_t = Q_xx - (√ε/2) ξ Q, in Itô's sense, with h = -2 ln Q. The ``observable`` is one
    height, or a multiple of it, from any start on any domain. The optimal path of ``Lambda``, or to
    the height ``H``, steers the noise. The same ``seed`` gives the same answer. Where too few
    samples count, or its two lattices disagree, it warns and gives NaN.

    >>> from kpzsolve import Droplet
    >>> s = sample(10, epsilon=8, initial=Droplet(), samples=2000)
    >>> print(f"{s.H:.3f} {s.log_mgf:.1f}")
    5.651 5.6
    """
    epsilon = real_number("epsilon", epsilon)
    check_samples(samples, seed)
    problem = Problem(initial, domain, observable)
    check_point(0.0 if Lambda is None else real_number("Lambda", Lambda), epsilon, problem)
    path = solve(Lambda, H=H, **problem.parts())
    check_point(path.Lambda, epsilon, problem)
    record = run(path, epsilon, int(samples), int(seed), progress)
    runs = {name: np.array([value]) for name, value in record.items()}
    values: dict[str, Any] = {name: value.item() for name, value in pool(runs).items()}
    if refused := [name for name in LOGS if math.isnan(values[name])]:
        where = f"{' and '.join(refused)} at Lambda = {path.Lambda:g} and epsilon = {epsilon:g}"
        if (reason := why_refused(runs).item()) == TOO_FEW:
            message = f"too few samples count for {where}; try more samples, or a smaller epsilon"
        else:
            message = f"there is no {where}: {reason}"
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return Sample(path.Lambda, epsilon, path.H, **values, seed=int(seed), **problem.parts())
