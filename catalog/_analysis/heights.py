"""One slice's points, interpolated to other heights. See ``kpzsolve.interpolation``."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from catalog._analysis.consistency import problem_of, unless_mixed
from catalog._analysis.fitting import Curve, distinct
from catalog._analysis.phases import is_broken
from catalog._analysis.series import noise_free_height
from catalog._analysis.transitions import transitions
from catalog._dataset.attributes import error_of, swept
from kpzsolve.arrays import Array
from kpzsolve.interpolation import Points, between, may_split, start_error

#: Where the path may have a rival, a greater error of the interpolated prefactor than this may hide
#: a transition, at which F diverges. Elsewhere, no digit of P is left above the second number.
MOST_ERROR_WITH_RIVALS, MOST_ERROR = 0.1, 1.0
#: A height is that of a point if it is so near, relative to its size.
SAME_HEIGHT = 1e-13


def at_heights(
    lattice: xr.Dataset, best: xr.Dataset, cells: Points, unchecked: NDArray[np.bool_], H: Array
) -> tuple[Points, NDArray[np.str_], NDArray[np.bool_]]:
    """The points at these heights; why each has no numbers, or ""; and where it is ``unchecked``.

    ``best`` is the convergence stage's result, and the u of its ``cells`` is H itself.
    """
    problem, axis = problem_of(lattice, best), swept(best)
    free_H, free_error = noise_free_height(Curve.of(best, enough=2), problem)
    at_fixed_H = cells.S_error + abs(cells.Lambda) * (error_of(best, "H").values + free_error)
    shared = [start_error(problem, Lambda) for Lambda in np.nan_to_num(cells.Lambda).tolist()]
    cells = replace(cells, u=cells.u - free_H, S_error=at_fixed_H, start_error=np.array(shared))
    order = np.flatnonzero(np.isfinite(cells.u + cells.S_error))
    order = order[distinct(cells.u[order])]
    order = order[np.argsort(cells.u[order])]
    cells, unchecked, u = cells[order], unchecked[order], H - free_H

    # F fails at a transition, and the order parameter leaves zero there.
    has_F, broken = np.isfinite(cells.F), is_broken(best)[order]
    may_differ = (broken[:-1] != broken[1:]) | (may_split(cells.Lambda, problem) & ~has_F)[:-1]
    found = transitions(lattice, best)
    known = np.transpose([found.H - found.H_error, found.H + found.H_error]) - free_H
    gaps = np.transpose([cells.u[:-1], cells.u[1:]])[may_differ]
    result = between(cells, u, problem, np.vstack([known.reshape(-1, 2), gaps]))

    points, ends = result.points, cells.u[has_F][[0, -1]] if has_F.any() else np.full(2, np.nan)
    low, high = ends + free_H
    most = np.where(may_split(points.Lambda, problem), MOST_ERROR_WITH_RIVALS, MOST_ERROR)
    mixed = str(unless_mixed(lattice, best, {"note": ""})["note"])
    reasons = {
        mixed: np.full(u.shape, bool(mixed)),
        "no point has both a prefactor and an error bar of S": np.full(u.shape, not has_F.any()),
        f"H is outside the points that have a prefactor, {low:.7g} to {high:.7g}": ~(
            (ends[0] <= u) & (u <= ends[1])
        ),
        f"a transition may lie between the nearest points; add values of {axis} there": (
            result.is_at_transition
        ),
        f"the points are too few or too far apart; add values of {axis} there": ~(
            (result.G_remainder <= most) & np.isfinite(points.S_error)
        ),
    }
    lack = np.select(list(reasons.values()), list(reasons), "")
    arrays = {name: np.where(lack == "", one, np.nan) for name, one in vars(points).items()}
    for i, cell in np.argwhere(abs(u[:, None] - cells.u) <= SAME_HEIGHT * abs(H[:, None])):
        if has_F[cell] and not mixed:
            lack[i] = ""
            for name, values in vars(cells).items():
                arrays[name][i] = values[cell]
    is_unchecked = np.interp(u, cells.u, unchecked) > 0 if order.size else lack != ""
    return Points(**arrays), lack, is_unchecked
