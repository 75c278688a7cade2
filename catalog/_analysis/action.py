"""S at any H between a study's points, from their values and their slopes dS/dH = Lambda.

With u = H - H(0), the function interpolated is f = ln(S/u²) against z = asinh(u/SCALE). It is
smooth through the Gaussian body, and straight in both tails.

It is not smooth at a transition, where the optimal path splits or gives way to another. So a
polynomial is passed through points on both sides of H only if no transition can lie among them.
Otherwise f is continued from one side, and its *miss*, the distance from the first point of the
other side, bounds its error in between, whether or not a transition is the cause.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis.consistency import problem_of, solvable_problem, unless_mixed
from catalog._analysis.fitting import SAFETY, Curve, least_squares
from catalog._analysis.phases import UNKNOWN, common_sign, phases
from catalog._analysis.series import noise_free_height
from catalog._dataset.attributes import is_joined
from catalog._dataset.further import titled
from catalog._dataset.meaning import meaning
from kpzsolve.arrays import Array, real_array

#: Roughly where the body gives way to the tails.
SCALE = 5.0
#: The most points on each side of H that are used.
MOST_NEIGHBOURS = 3
#: The miss of a one-sided polynomial is taken to build up within this distance in z, at most.
BUILD_UP = 0.7
#: The error of a one-sided polynomial is this many times what its miss predicts.
MISS_SAFETY = 5.0
#: f is cut off here, so that exp(f) cannot overflow.
LARGEST_LOG = 600


def action(lattice: xr.Dataset, best: xr.Dataset, H: ArrayLike) -> xr.Dataset:
    """``best`` is the convergence stage's result. An H that its points do not reach has NaN, and
    a ``note``. If the problem is unknown, H(0) is measured from the points."""
    # The cells of a joined dataset can confirm only a problem that has an exact solution.
    problem = solvable_problem(lattice, best) if is_joined(lattice) else problem_of(lattice, best)
    wanted = real_array("H", H)
    if wanted.ndim > 1:
        raise ValueError("H must be a number or a list of numbers")
    curve = Curve.of(best, enough=2)
    curve = curve[np.argsort(curve.H)]
    notes = [_why_out_of_range(curve, H) for H in wanted.flat]
    free = noise_free_height(curve, problem)
    curve = curve.distinct()
    curve = curve[(curve.S > 0) & (abs(curve.H - free[0]) > curve.H_error + free[1])]
    points = np.searchsorted(best[curve.swept].values, getattr(curve, curve.swept))
    phase, is_monotone = phases(lattice, best, problem)[points], common_sign(lattice) != 0
    continuous = "order_parameter" in best and bool(best.order_parameter.notnull().any())
    rows = [
        (math.nan, math.nan) if note else _action(curve, phase, continuous, is_monotone, free, H)
        for H, note in zip(wanted.flat, notes, strict=True)
    ]
    S, error = np.reshape(rows, (-1, 2)).T.reshape(2, *wanted.shape)
    error = np.where(curve.has_errors, error, math.nan)
    values = {"S": S, "S_error": error, "note": np.array(notes, object).reshape(wanted.shape)}
    dims, titles = ("H",) * wanted.ndim, {"S": "action", "H": meaning(lattice)}
    variables = titled(dims, unless_mixed(lattice, best, values), titles)
    return xr.Dataset(variables, titled(dims, {"H": wanted}, titles))


def _why_out_of_range(curve: Curve, H: float) -> str:
    if not len(curve):
        return "the study has no finished cell"
    low, high = curve.H[0] - curve.H_error[0], curve.H[-1] + curve.H_error[-1]
    if low <= H <= high:
        return ""
    return f"H = {H:g} is outside the study's range, {low:.7g} to {high:.7g}"


def _action(
    curve: Curve,
    phase: np.ndarray,
    continuous: bool,
    is_monotone: bool,
    free: tuple[float, float],
    H: float,
) -> tuple[float, float]:
    """S and its error. ``continuous`` says that H(Lambda) has no jump, so that S(H) is convex, and
    ``is_monotone`` that S/u² has no extremum. ``free`` is H(0) with its error."""
    free_H, free_error = free
    if not len(curve) or (free_H == H and not free_error):
        return 0.0, 0.0
    right = int(np.searchsorted(curve.H, H))
    pair = np.clip([right - 1, right], 0, len(curve) - 1)
    smooth = pair[0] == pair[1] or phase[pair[0]] == phase[pair[1]] != UNKNOWN

    estimates = []
    for origin in dict.fromkeys([free_H, free_H - free_error, free_H + free_error]):
        fits = _Fits(curve, origin, H, is_monotone)
        logs = fits.within(phase, pair) if smooth else fits.across(phase, pair, continuous)
        estimates.append(np.exp(np.minimum(logs, LARGEST_LOG)) * (H - origin) ** 2)
    (S, _, _), low, high = estimates[0], np.min(estimates), np.max(estimates)

    # S(H) lies above its tangent at a minimum of S - Lambda H, and if convex, below its chords.
    ends = curve[pair]
    slack = ends.S_error + abs(ends.Lambda) * ends.H_error
    slack += ends.Lambda_error * abs(H - ends.H)
    are_minima = curve.swept == "Lambda" or continuous or UNKNOWN not in phase[pair]
    least = (ends.S + ends.Lambda * (H - ends.H) - slack).max() if are_minima else 0.0
    convex = pair[0] != pair[1] and (smooth or continuous)
    most = np.interp(H, ends.H, ends.S + slack) if convex else math.inf
    S, low, high = _narrowed(S, (low, high), (least, most))
    return S, max(S - low, high - S)


def _narrowed(value: float, estimated: tuple[float, float], bounds: tuple[float, float]) -> Array:
    """A value and the ends of its interval, within the bounds if those meet the estimated ends."""
    low, high = max(estimated[0], bounds[0]), min(estimated[1], bounds[1])
    low, high = (low, high) if low <= high else estimated
    return np.array([value if low <= value <= high else (low + high) / 2, low, high])


class _Fits:
    """Polynomials for f near one H. The estimates are (f, its lower bound, its upper bound)."""

    def __init__(self, curve: Curve, free_H: float, H: float, is_monotone: bool) -> None:
        self.is_monotone = is_monotone
        u = curve.H - free_H
        self.z = np.arcsinh(u / SCALE) - math.asinh((H - free_H) / SCALE)
        stretch = np.hypot(u, SCALE)
        #: f and df/dz at each point, and their errors.
        self.data = np.array([np.log(curve.S / u**2), (curve.Lambda / curve.S - 2 / u) * stretch])
        log_error = curve.S_error / curve.S + 3 * curve.H_error / abs(u)
        slope_error = 3 * log_error / abs(u) + curve.Lambda_error / curve.S
        self.errors = np.array([log_error, slope_error * stretch])

    def within(self, phase: np.ndarray, pair: np.ndarray) -> Array:
        """From the stencil, within the pair's phase, on which f changes least with the degree."""
        judged = []
        for n in range(1, MOST_NEIGHBOURS + 1):
            stencil = np.arange(max(pair[0] + 1 - n, 0), min(pair[1] + n, self.z.size))
            stencil = stencil[phase[stencil] == phase[pair[0]]]
            # Each estimate is checked against those of the next few lower degrees.
            (value, noise), *simpler = (
                self._fit(stencil, 0.0, dropped)[:, 0]
                for dropped in range(min(4, 2 * stencil.size))
            )
            change = max(abs(value - other) for other, _ in simpler)
            judged.append((noise + SAFETY * change, value))
        error, value = min(judged)
        return np.array([value, value - error, value + error])

    def across(self, phase: np.ndarray, pair: np.ndarray, continuous: bool) -> Array:
        """The bounds come from the best one-sided stencil, since a transition may lie in the pair.

        Past a transition, two branches of f part linearly in z if H jumps, and else quadratically.
        """
        judged = []
        for near, far, outward in ((pair[0], pair[1], -1), (pair[1], pair[0], 1)):
            length = abs(self.z[far] - self.z[near])
            share = min(abs(self.z[near]) / min(length, BUILD_UP), 1) ** (1 + continuous)
            side = near + outward * np.arange(MOST_NEIGHBOURS + 1)
            side = side[(side >= 0) & (side < self.z.size)]
            side = side[(phase[side] == phase[near]) | (not continuous)]
            for n in range(1, side.size + 1):
                value, noise = self._fit(side[:n], 0.0)[:, 0]
                there, far_noise = self._fit(side[:n], self.z[far])
                miss = abs(there - self.data[:, far]) + far_noise + self.errors[:, far]
                judged.append((noise + MISS_SAFETY * share * (miss[0] + length * miss[1]), value))
        error, value = min(judged)
        # If there is no transition after all, the two-sided polynomial is the better value.
        centred = value if continuous else self.within(np.zeros_like(phase), pair)[0]
        # With Z = exp(-H/2): ln Z is convex in the amplitude of any noise, so S/u² rises with H,
        # on any branch. With negative weights it falls, and with both signs nothing is known.
        f, f_error = self.data[0, pair], self.errors[0, pair]
        bounds = (
            ((f - f_error).min(), (f + f_error).max()) if self.is_monotone else (-np.inf, np.inf)
        )
        return _narrowed(centred, (value - error, value + error), bounds)

    def _fit(self, points: np.ndarray, z: float, dropped: int = 0) -> Array:
        """f and df/dz at z, and below them their errors from those of the points. The polynomial
        has ``dropped`` terms fewer than the points have data."""
        k = np.arange(2 * points.size - dropped)
        near = self.z[points, None] - z
        design = np.vstack([near**k, k * near ** np.maximum(k - 1, 0)])
        data, errors = self.data[:, points].ravel(), self.errors[:, points].ravel()
        fit = least_squares(design, data, errors, slice(2))
        return np.array([fit.value, fit.error])
