"""Which problem the cells of one slice are of, and so which theory they may be compared with.

xarray gives a joined dataset the attributes of its first part, so the attributes may name another
problem than that of the cells. These checks decide only whether a theory is shown and whether a fit
is made. They never choose the points of a fit. ``best`` is the convergence stage's result.
"""

import functools
import warnings

import numpy as np
import xarray as xr

from catalog._analysis.fitting import Curve, thinned
from catalog._analysis.phases import has_one_minimum
from catalog._analysis.series import noise_free_height
from catalog._dataset import attributes
from catalog._dataset.further import further_axes
from kpzsolve import Droplet, Flat, Problem, Stationary, theory
from kpzsolve.arrays import Array

#: The problems that have an exact solution.
SOLVABLE = tuple(Problem(start()) for start in (Flat, Droplet, Stationary))
#: Two values differ if they are this many error bars apart, and this share of their size.
BARS, SHARE = 10.0, 1e-5
#: A point belongs to a solvable problem if it is this many times nearer to it than to the others.
NEARER = 100.0
#: The exact solutions are known for |Lambda| up to this, at least.
EXACT_RANGE = 1e5
SEVERAL_STARTS = "the cells are of different starts; join studies along a new dimension"


def problem_of(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Problem | None:
    """The problem that the dataset names, or None if it names none or its cells are of another.

    ``best`` is the convergence stage's result, if that is at hand.
    """
    problem, joined = attributes.named_problem(lattice), attributes.is_joined(lattice)
    if not problem or not (joined or attributes.is_stored(lattice)):
        return problem
    if further_axes(lattice):
        return None
    best = lattice.kpz.convergence() if best is None else best
    if joined and theory.has_exact(problem) and "kind" not in lattice.coords:
        return problem if _matches(best) == {SOLVABLE.index(problem)} else None
    if not contradicts(best, problem):
        return problem
    if not joined:
        warnings.warn(
            f"the dataset names {problem}, but its H and S disagree with that start, so "
            "no theory is shown; studies that are joined keep only the attributes of the first",
            stacklevel=2,
        )
    return None


def solvable_problem(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Problem | None:
    """The dataset's problem, if its tails and cumulants are known in closed form."""
    named = attributes.named_problem(lattice)
    return problem_of(lattice, best) if named and theory.has_exact(named) else None


def problem_with_theory(lattice: xr.Dataset, best: xr.Dataset | None = None) -> Problem | None:
    """The dataset's problem, if any of its tails or cumulants is known in closed form.

    The cells of a joined dataset can confirm only a problem that has an exact solution.
    """
    named = attributes.named_problem(lattice)
    if attributes.is_joined(lattice) or not named or not any(theory.known(named)):
        return solvable_problem(lattice, best)
    return problem_of(lattice, best)


def unless_mixed(lattice: xr.Dataset, best: xr.Dataset, values: dict) -> dict:
    """A stage's values, or NaN and a note if its values of Lambda are of different problems."""
    if not (attributes.is_stored(lattice) and _is_mixed(lattice, best)):
        return values
    shape = np.shape(values["note"])
    return {name: np.full(shape, SEVERAL_STARTS if name == "note" else np.nan) for name in values}


def contradicts(best: xr.Dataset, problem: Problem) -> bool:
    """Whether some of these points cannot be of this problem."""
    if theory.has_exact(problem):
        return bool(_matches(best) - {SOLVABLE.index(problem)})
    curve = Curve.of(best, enough=1)
    if not (len(curve) and curve.has_errors):
        return False
    free_H, (measured, error) = problem.noise_free_H, noise_free_height(curve)
    # A minimum of S - Lambda H lies no higher than the noise-free path, which has S = 0.
    excess = curve.S - curve.Lambda * (curve.H - free_H)
    allowed = BARS * (curve.S_error + abs(curve.Lambda) * curve.H_error)
    differs = abs(measured - free_H) > BARS * error + SHARE * abs(free_H)
    if curve.swept == "H":  # A path with H held fixed need not be such a minimum.
        return bool(differs)
    return bool(differs or (excess > allowed + SHARE * abs(curve.Lambda * curve.H)).any())


def _is_mixed(lattice: xr.Dataset, best: xr.Dataset) -> bool:
    """Whether one slice holds cells of different problems, as a join along Lambda can give."""
    if "order_parameter" in best:
        rough = best.order_parameter.notnull().values[best.S.notnull().values]
        if rough.any() and not rough.all():
            return True
    named, kinks = attributes.named_problem(lattice), _nonconvex(best)
    # A large ring follows the line's exact solution at some values of Lambda, and is one problem.
    on_line = attributes.described_parts(lattice).keys() <= {"initial"}
    may_be_solvable = theory.has_exact(named) if named else on_line
    is_impossible = has_one_minimum(lattice, named, kinks).all(axis=0).any()
    if is_impossible or (may_be_solvable and len(_matches(best)) > 1):
        return True
    if kinks.size and attributes.swept(best) == "Lambda":
        warnings.warn(
            f"the cells at Lambda = {kinks[0, 0]:g} and at the next value cannot both be optimal "
            "paths of one start: either studies of different starts were joined, or one cell is "
            "only a local minimum; a fit across them does not hold",
            stacklevel=2,
        )
    return False


def _nonconvex(best: xr.Dataset) -> Array:
    """Lambda at each two neighbours that cannot both be minima of S - Lambda H: (2, pair).

    For two such minima, the slope of the chord of S(H) lies between their values of Lambda.
    """
    curve = Curve.of(best, enough=0)
    low, high = curve[:-1], curve[1:]
    size = np.maximum(abs(low.Lambda), abs(high.Lambda))
    allowed = BARS * (low.S_error + high.S_error + size * (low.H_error + high.H_error))
    allowed += SHARE * (low.S + high.S)
    rise, step = high.S - low.S, high.H - low.H
    allowed += BARS * (low.Lambda_error + high.Lambda_error) * abs(step)
    fails = (rise < low.Lambda * step - allowed) | (rise > high.Lambda * step + allowed)
    return np.array([low.Lambda[fails], high.Lambda[fails]])


def _matches(best: xr.Dataset) -> set[int | None]:
    """The problems whose exact solutions the points follow, as indices in ``SOLVABLE``.

    None stands for a point that follows none. One that is too inaccurate to tell adds nothing.
    """
    Lambda = best.Lambda.values
    values = np.array([best.H.values, best.S.values])
    errors = np.array([attributes.error_of(best, name).values for name in ("H", "S")])
    # S grows no faster than Lambda³.
    errors[1] += 3 * abs(values[1] * attributes.error_of(best, "Lambda").values / (Lambda + 1e-300))
    usable = np.flatnonzero((values != 0).all(0) & (values[1] > 0) & (abs(Lambda) <= EXACT_RANGE))
    matches = set[int | None]()
    for i in usable[thinned(np.arange(usable.size, dtype=float))]:
        gaps = abs(_exact(float(Lambda[i])) / values[:, i] - 1).max(axis=1)
        nearest, second = np.sort(gaps)[:2]
        if nearest > BARS * abs(errors[:, i] / values[:, i]).max() + SHARE:
            matches.add(None)
        elif NEARER * nearest < second:
            matches.add(int(gaps.argmin()))
    return matches


@functools.lru_cache(maxsize=1000)
def _exact(Lambda: float) -> Array:
    """H and S of each solvable problem. Each takes some milliseconds."""
    return np.array([theory.exact(Lambda, problem) for problem in SOLVABLE])
