"""The adjoints p_a of a soliton that is moved off its track by a, for the model in ``soliton``.

Each of n bridges is held by the n - 1 others. There are two ways to find p_a.

- On the line, the noise to come is the same everywhere. So p_a is the optimal path's adjoint, moved
  by a and raised to the power 1 - 1/n.
- A wall or a ring breaks that symmetry. Let s be the law of one bridge in Hartree's bound state,
  moved by a now and by less in proportion to 1 - t later on. Then p_a is carried back from the end
  through the factors exp((n - 1) variance (s - s·s/2)). By Jensen's inequality each (p_a·u)ⁿ is a
  lower bound on ⟨Zⁿ⟩, so the terms of a soliton at a wall and of one in the open can be compared.

Either way, each kick has a list with a matrix for each minimum, and a row in it for each a.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._sampler.extent import binding
from kpzsolve._sampler.fixed_guide import FixedGuide
from kpzsolve._sampler.lattice import Kick, Lattice
from kpzsolve._sampler.optimum import TINY, Optimum, optimum
from kpzsolve._solver.soliton import inverse_width
from kpzsolve.arrays import Array

#: The moves a are this many soliton widths apart, over √n, which is the width of one term.
#: They are at most the second number of widths apart, and there are at most so many.
SPACING, WIDEST_SPACING, MOST_MOVES = 1.4, 0.7, 200
#: So many more lie beyond each end of the range that is expected.
SPARE_MOVES = 10
#: Tracks fan out backward in time. Once too far apart, they are laid this much closer than needed.
CLOSER = 1.25
#: A lattice may misjudge ln of one minimum's weight against another's by this much, unless that
#: weight is below exp(-MATTERS) of the other's either way.
WORST_MISJUDGEMENT, MATTERS = 0.3, 7.0


def by_symmetry(lattice: Lattice, best: Optimum) -> Iterator[list[Array]]:
    for kick, adjoint, (ends,) in zip(lattice.kicks, best.adjoints, lattice.moves, strict=True):
        moves = _moves(*_spacing_and_ends(lattice, kick, ends))
        log_p = CubicSpline(kick.x, binding(lattice.power) * np.log(adjoint + TINY))
        yield [np.exp(log_p(np.clip(kick.x - moves[:, None], *kick.x[[0, -1]])))]


def by_propagation(
    lattice: Lattice, kernels: list[Array], best: Optimum
) -> tuple[list[Array], Iterator[list[Array]]]:
    """Also each minimum's rho(x, 0), first."""
    count = len(lattice.kicks[0].guesses)
    optima = [best, *(optimum(lattice, kernels, one, lattice.power) for one in range(1, count))]
    _check_weights(lattice, optima)
    logs = [_log_orbitals(lattice, kernels, minimum) for minimum in range(count)]

    def rows() -> Iterator[list[Array]]:
        while logs[0]:
            groups = [one.pop() for one in logs]
            greatest = max(group.max() for group in groups)
            yield [np.exp(group - greatest, dtype=float) for group in groups]

    return [one.shares[0] for one in optima], rows()


def moved(lattice: Lattice, kick: Kick, shares: Array, moves: Array) -> Array:
    """The shares of the cells, in a row for each move."""
    domain, x, places = lattice.guide.domain, kick.x, kick.x - moves[:, None]
    if domain.is_periodic:
        length = np.ptp(domain.extent)
        x, shares = np.append(x, x[0] + length), np.append(shares, shares[0])
        places = x[0] + (places - x[0]) % length
    # A soliton that leaves a wall takes its mirror image along.
    factors = np.where(places < 0, shares[0] / shares.max(), 1) if domain.walls() else 1
    places = np.clip(abs(places) if domain.walls() else places, x[0], x[-1])
    rows = factors * CubicSpline(x, shares)(places).clip(0) + 1e-100
    return rows / rows.sum(1, keepdims=True)


def _log_orbitals(lattice: Lattice, kernels: list[Array], minimum: int) -> list[Array]:
    """ln p_a, from the last kick to the first. A track's label is its a/(1 - t)."""
    kicks, others = lattice.kicks, max(lattice.power - 1, 0)
    shapes = optimum(lattice, kernels, minimum, others).shares
    ends = lattice.moves[:, minimum]
    spacings, wanted = zip(
        *map(_spacing_and_ends, [lattice] * len(kicks), kicks, ends), strict=True
    )
    taus = np.array([kick.tau for kick in kicks])
    # A track that is wanted at one time must be carried through all later ones.
    reach = np.maximum.accumulate(abs(np.array(wanted)) / taus[:, None]) * [-1, 1]
    labels, step, log_p, found = reach[-1], math.inf, np.zeros((2, 1)), []
    for n in reversed(range(len(kicks))):
        kick, needed = kicks[n], max(spacings[n] / taus[n], np.ptp(reach[n]) / MOST_MOVES)
        if step > needed:
            finer = _moves(step := needed / CLOSER, reach[n])
            log_p = CubicSpline(labels, log_p)(finer.clip(*labels[[0, -1]]))
            labels = finer
        kept = (reach[n, 0] - step <= labels) & (labels <= reach[n, 1] + step)
        labels, log_p = labels[kept], log_p[kept]
        greatest = log_p.max(1, keepdims=True)
        stays = kernels[n].sum(0) + TINY
        log_p = greatest + np.log(np.exp(log_p - greatest) @ kernels[n] / stays + 1e-200)
        shares = moved(lattice, kick, shapes[n], labels * kick.tau)
        pull = others * kick.variance * shares
        log_p += pull - np.vecdot(pull, shares)[:, None] / 2
        found.append(log_p.astype(kernels[n].dtype))
    return found


def _check_weights(lattice: Lattice, optima: list[Optimum]) -> None:
    """The solver's S - Lambda H replaces the lattice's for the best minimum alone."""
    guide = lattice.guide
    assert isinstance(guide, FixedGuide)
    epsilon = guide.epsilon / guide.unit
    exact = np.array([(one.Lambda * one.delta_H - one.S) / epsilon for one, _ in guide.minima])
    errors = [lattice.power * one.log_Z - one.action for one in optima] - exact
    is_own = np.array([side > 0 for _, side in guide.minima])
    matters = is_own & (np.maximum(exact, exact + errors - errors[0]) > exact[0] - MATTERS)
    if np.any(abs(errors - errors[0])[matters] > WORST_MISJUDGEMENT * lattice.coarseness**2):
        raise ConvergenceError(
            "two minima are nearly tied, and the noise is too weak for a lattice to weigh them; "
            "move Lambda a little, or try a larger epsilon"
        )


def _spacing_and_ends(lattice: Lattice, kick: Kick, ends: Array) -> tuple[float, Array]:
    width = min(1 / inverse_width(lattice.guide.Lambda), math.sqrt(2 * kick.tau))
    spacing = width * min(SPACING / math.sqrt(lattice.power), WIDEST_SPACING)
    ends = ends + min(SPARE_MOVES * spacing, width) * np.array([-1, 1])
    return max(spacing, np.ptp(ends) / MOST_MOVES), ends


def _moves(spacing: float, ends: Array) -> Array:
    return spacing * np.arange(math.floor(ends[0] / spacing), math.ceil(ends[1] / spacing) + 1)
