"""Linear fits whose error covers the data's errors, the number of terms and the window.

The errors here are not statistical. They come from grids and from terms left out, so they are
added at their worst, and a fit is judged by how far its neighbours in a table of fits lie.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kpzsolve.arrays import Array

#: The error bar is this many times the distance to the furthest neighbour.
SAFETY = 4.0
#: No datum is trusted further than this, relative to its size.
ROUNDING = 1e-13
#: The relative error that stands in for the grids', where they give none.
NOMINAL = 1e-9
#: Values of Lambda that differ by less than this share count as one: their difference is noise.
APART = 1e-4
#: A |Lambda| below this counts as zero beside values of order one.
NEGLIGIBLE = 1e-6
#: Above this Lambda the optimal path is taken to be unique. Two equal, distant droplets and the
#: stationary start both keep their symmetry down to about -6.
UNIQUE = -2.0
NO_GRID_ERROR = "the error is unknown: it takes three grids that converge at each Lambda"


@dataclass(frozen=True)
class Fit:
    value: Array
    error: Array


@dataclass(frozen=True)
class Curve:
    """Points of S(H), as the convergence stage gives them."""

    Lambda: Array
    H: Array
    S: Array
    H_error: Array
    S_error: Array
    #: Whether those errors are the grids' own, and not ``NOMINAL``.
    vouched: bool

    @classmethod
    def of(cls, best: xr.Dataset, enough: int) -> "Curve":
        """The points that have errors; or, if those are not enough, any that are not diverging."""
        Lambda, H, S = best.Lambda.values.astype(float), best.H.values, best.S.values
        errors = np.array([best.H_error.values, best.S_error.values])
        keep = np.isfinite(errors).all(axis=0)
        vouched = bool(keep.sum() >= enough)
        if not vouched:
            keep = np.isfinite(H + S) & (best.verdict.values != "diverging")
        errors = np.fmax(errors, np.abs([H, S]) * np.where(np.isnan(errors), NOMINAL, ROUNDING))
        return cls(Lambda[keep], H[keep], S[keep], errors[0, keep], errors[1, keep], vouched)

    def __getitem__(self, points: np.ndarray | slice) -> "Curve":
        arrays = self.Lambda, self.H, self.S, self.H_error, self.S_error
        Lambda, H, S, H_error, S_error = (array[points] for array in arrays)
        return Curve(Lambda, H, S, H_error, S_error, self.vouched)

    def __len__(self) -> int:
        return self.Lambda.size

    def distinct(self) -> "Curve":
        """Without the points that repeat another's Lambda, or zero, too nearly to add anything."""
        size = abs(self.Lambda)
        curve = self[size > NEGLIGIBLE * min(size.max(initial=0), 1)]
        return curve[distinct(curve.Lambda)]


def distinct(values: Array) -> np.ndarray:
    """Which values to keep, so that no two of them are nearly equal."""
    keep, last = np.zeros(values.size, bool), -np.inf
    for i in np.argsort(values):
        if values[i] - last > APART * abs(values[i]):
            keep[i], last = True, values[i]
    return keep


def least_squares(design: Array, data: Array, errors: Array, wanted: slice) -> Fit:
    """The wanted coefficients. Each datum may be off by its error, or by its misfit if more."""
    weighted = design / errors[:, None]
    sizes = np.linalg.norm(weighted, axis=0)
    sizes[sizes == 0] = 1
    # Solving for the misfit twice removes the first pass's rounding.
    inverse = np.linalg.pinv(weighted / sizes, rcond=1e-30) / sizes[:, None] / errors
    coefficients = inverse @ data
    coefficients += inverse @ (data - design @ coefficients)
    doubt = np.maximum(errors, abs(data - design @ coefficients))
    return Fit(coefficients[wanted], abs(inverse[wanted]) @ doubt)


def steadiest(fits: Mapping[tuple[int, int], Fit]) -> Fit | None:
    """For each coefficient, the fit that its neighbours confirm best, with their distance added.

    The keys are (terms, window), each counting up in steps of 1. A fit needs a simpler neighbour.
    """
    judged = []
    for (terms, window), fit in fits.items():
        if (terms - 1, window) in fits:
            around = [(terms + i, window + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
            distance = np.max(
                [abs(fits[key].value - fit.value) for key in around if key in fits], 0
            )
            judged.append((fit.value, fit.error + SAFETY * distance))
    if not judged:
        return None
    values, errors = np.swapaxes(judged, 0, 1)
    best = np.argmin(errors, axis=0)[None]
    return Fit(np.take_along_axis(values, best, 0)[0], np.take_along_axis(errors, best, 0)[0])


def thinned(size: Array, most: int) -> np.ndarray:
    """Indices of at most ``most`` of these ascending numbers, evenly spread. More add only time."""
    if size.size <= most:
        return np.arange(size.size)
    return np.unique(np.searchsorted(size, np.linspace(size[0], size[-1], most)))
