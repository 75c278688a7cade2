"""Linear fits whose error covers the data's errors, the number of terms and the window.

The errors here are not statistical. They come from grids and from terms left out, so they are
added at their worst, and a fit is judged by how far its neighbours in a table of fits lie.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from catalog._dataset.attributes import error_of, swept
from kpzsolve.arrays import Array

#: The error bar is this many times the distance to the furthest neighbour.
SAFETY = 4.0
#: No datum is trusted further than this, relative to its size.
ROUNDING = 1e-13
#: The relative error that is assumed for a point whose grids give none.
NOMINAL_ERROR = 1e-9
#: Values of Lambda that differ by less than this share count as one: their difference is noise.
LEAST_SEPARATION = 1e-4
#: A |Lambda| below this counts as zero beside values of order one.
NEGLIGIBLE = 1e-6
#: A fit or a comparison uses at most this many points, since more add only time.
MOST_POINTS = 24
NO_GRID_ERROR = "the error is unknown: it takes three grids that converge at each Lambda"


@dataclass(frozen=True)
class Fit:
    """Fitted coefficients, and their absolute errors."""

    value: Array
    error: Array


@dataclass(frozen=True)
class Curve:
    """Points of S(H), as the convergence stage gives them."""

    Lambda: Array
    H: Array
    S: Array
    Lambda_error: Array
    H_error: Array
    S_error: Array
    #: Whether those errors are the grids' own, and not ``NOMINAL_ERROR``.
    has_errors: bool
    #: "Lambda" or "H": the one that was given, and so has no error of its own.
    swept: str

    @classmethod
    def of(cls, best: xr.Dataset, enough: int) -> "Curve":
        """The points that have errors; or, if those are not enough, any that are not diverging."""
        values = np.array([best[name].values for name in ("Lambda", "H", "S")], float)
        errors = np.array([error_of(best, name).values for name in ("Lambda", "H", "S")])
        keep = np.isfinite(errors).all(axis=0)
        has_errors = bool(keep.sum() >= enough)
        if not has_errors:
            keep = np.isfinite(values).all(axis=0) & (best.verdict.values != "diverging")
        errors = np.fmax(errors, abs(values) * np.where(np.isnan(errors), NOMINAL_ERROR, ROUNDING))
        errors[0] *= swept(best) == "H"
        (Lambda, H, S), (Lambda_error, H_error, S_error) = values[:, keep], errors[:, keep]
        return cls(Lambda, H, S, Lambda_error, H_error, S_error, has_errors, swept(best))

    def __getitem__(self, points: np.ndarray | slice) -> "Curve":
        chosen: dict[str, Any] = {
            name: one[points] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(self, **chosen)

    def __len__(self) -> int:
        return self.Lambda.size

    def distinct(self) -> "Curve":
        """Without the points that repeat another, or Lambda = 0, too nearly to add anything."""
        size = abs(self.Lambda)
        curve = self[size > NEGLIGIBLE * min(size.max(initial=0), 1)]
        return curve[distinct(getattr(curve, self.swept))]


def distinct(values: Array) -> np.ndarray:
    """Which values to keep, so that no two of them are nearly equal."""
    keep, last = np.zeros(values.size, bool), -np.inf
    for i in np.argsort(values):
        if values[i] - last > LEAST_SEPARATION * abs(values[i]):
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
    data_errors = np.maximum(errors, abs(data - design @ coefficients))
    return Fit(coefficients[wanted], abs(inverse[wanted]) @ data_errors)


def steadiest(
    design: Array, data: Array, errors: Array, terms: Iterable, windows: list, wanted: slice
) -> Fit | None:
    """For each wanted coefficient, the fit that its neighbours confirm best, plus their distance.

    ``data`` and ``errors`` lie over (kind of datum, point), and ``design`` has a last axis for the
    terms. There is a fit for each number of ``terms`` and each window of points that has enough
    data. Its neighbours are one step away in either list, and one must have fewer terms.
    """
    fits = {}
    for size, count in enumerate(terms):
        for window, points in enumerate(windows):
            values, bars = data[:, points].ravel(), errors[:, points].ravel()
            if values.size >= count:
                rows = design[:, points, :count].reshape(-1, count)
                fits[size, window] = least_squares(rows, values, bars, wanted)
    judged = []
    for (size, window), fit in fits.items():
        if (size - 1, window) in fits:
            around = [(size + i, window + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
            distances = [abs(fits[key].value - fit.value) for key in around if key in fits]
            judged.append((fit.value, fit.error + SAFETY * np.max(distances, 0)))
    if not judged:
        return None
    values, errors = np.swapaxes(judged, 0, 1)
    best = np.argmin(errors, axis=0)[None]
    return Fit(np.take_along_axis(values, best, 0)[0], np.take_along_axis(errors, best, 0)[0])


def thinned(size: Array) -> np.ndarray:
    """Indices of at most ``MOST_POINTS`` of these ascending numbers, evenly spread."""
    if size.size <= MOST_POINTS:
        return np.arange(size.size)
    return np.unique(np.searchsorted(size, np.linspace(size[0], size[-1], MOST_POINTS)))
