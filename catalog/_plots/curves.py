"""Figures of the best estimates against H."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from catalog._analysis.cumulants import noise_free_height
from catalog._analysis.fitting import Curve, distinct
from catalog._analysis.tails import SIDES
from catalog._digits import with_error
from catalog._plots.style import BLUE, RED, THEORY, NothingToDraw, inset
from catalog._problem import solved_start, start_of
from kpzsolve import theory
from kpzsolve.arrays import Array

#: The main panel shows |H| up to MAIN, and the left inset up to BODY, if that leaves POINTS points.
MAIN, BODY, POINTS = 150.0, 3.0, 4
SIDE_COLOURS = {"negative": BLUE, "positive": RED}
SIDE_LABELS = {"negative": "$H<0$", "positive": "$H>0$"}


def action(lattice: xr.Dataset, ax: Axes) -> None:
    best = finished(lattice)
    H, S = best.H.values, best.S.values
    start = solved_start(lattice)
    main = abs(H) <= MAIN if np.sum(abs(H) <= MAIN) >= POINTS else np.isfinite(H)
    ax.plot(*smooth(lattice, H[main], S[main]), color=BLUE)
    ax.plot(H[main], S[main], "o", color=BLUE)
    ax.set(xlabel="$H$", ylabel="$S$")

    body, far = abs(H) <= BODY, abs(H) >= 1
    has_body = POINTS <= body.sum() < main.sum()
    has_tails = far.sum() >= POINTS and abs(H).max() > 10 * BODY
    if has_body or has_tails:
        ax.set_ylim(top=1.05 * S[main].max() / _room(H[main], S[main]))
    if has_body:
        small = inset(ax, (0.1, 0.6, 0.27, 0.36), "$H$", "$S$")
        small.plot(H[body], S[body], "o", color=BLUE)
        if start:
            line = np.linspace(H[body][0], H[body][-1])
            c = theory.cumulants(start)
            small.plot(line, line**2 / (2 * c[2]) - c[3] * line**3 / (6 * c[2] ** 3), **THEORY)
    if has_tails:
        large = inset(ax, (0.49, 0.6, 0.3, 0.36), "$|H|$", "$S$")
        for side, sign in SIDES.items():
            if (tail := far & (sign * H > 0)).any():
                size, colour = abs(H[tail]), SIDE_COLOURS[side]
                large.loglog(size, S[tail], "o", ms=2, color=colour, label=SIDE_LABELS[side])
                if start:
                    large.loglog(size, theory.tails(start)[side](size), **THEORY)
        large.minorticks_off()
        large.legend(fontsize=7, handletextpad=0, borderpad=0, loc="lower right")


def exponents(lattice: xr.Dataset, ax: Axes) -> None:
    best, fitted = finished(lattice), lattice.kpz.tails()
    best = best.isel(Lambda=((abs(best.H) >= 0.1) & (best.H * best.Lambda > 0)).values)
    if best.H.size < 2:
        raise NothingToDraw("the study has fewer than two values of Lambda with |H| above 0.1")
    for side, sign in SIDES.items():
        points, fit = best.isel(Lambda=(sign * best.H > 0).values), fitted.sel(tail=side)
        if not points.H.size:
            continue
        label = SIDE_LABELS[side]
        if fit.exponent_error.notnull():
            label += f": limit {with_error(float(fit.exponent), float(fit.exponent_error))}"
        curve = abs(points.H), points.local_exponent, points.local_exponent_error.fillna(0)
        ax.errorbar(*curve, fmt="o-", linewidth=1, color=SIDE_COLOURS[side], label=label)
        if "exponent_theory" in fit:
            ax.axhline(float(fit.exponent_theory), **THEORY)
    ax.set(xscale="log", xlabel="$|H|$", ylabel=r"$d\,\ln S\,/\,d\,\ln|H|$")
    ax.legend(loc="center right")


def transition(lattice: xr.Dataset, ax: Axes) -> None:
    best = finished(lattice)
    if "order_parameter" not in best:
        raise NothingToDraw("the study has no order parameter; a stationary start has one")
    found = lattice.kpz.transition()
    H_c = float(found.H_c)
    best = best.isel(Lambda=(best.H_error.notnull() | best.H_error.isnull().all()).values)
    if np.isfinite(H_c):
        best = best.isel(Lambda=(abs(best.H - H_c) <= abs(H_c)).values)
        label = f"$H_c$ = {with_error(H_c, float(found.H_c_error))}"
        ax.plot(H_c, 0, "D", ms=5, color=RED, label=label, zorder=4)
    errors = best.order_parameter_error.fillna(0)
    ax.errorbar(best.H, best.order_parameter, errors, fmt="o", color=BLUE, label="numerics")
    if "H_c_theory" in found:
        ax.axvline(float(found.H_c_theory), label="exact $H_c$", **THEORY)
    ax.set(xlabel="$H$", ylabel=r"$|h(\infty,0)-h(-\infty,0)|$")
    ax.legend()


def finished(lattice: xr.Dataset) -> xr.Dataset:
    best = lattice.kpz.convergence().dropna("Lambda", subset=["H", "S"])
    if not best.H.size:
        raise NothingToDraw("the study has no finished cell")
    return best


def smooth(lattice: xr.Dataset, H: Array, S: Array) -> tuple[Array, Array]:
    """A line through the points. √S is nearly straight in H, so it is that which is joined."""
    start = start_of(lattice)
    line = np.linspace(H.min(), H.max(), 400)
    if start:
        free_H = start.noise_free_H()
    else:
        free_H, _ = noise_free_height(Curve.of(lattice.kpz.convergence(), enough=1))
    side = np.sign(H - free_H)
    return line, _joined(line, H, side * np.sqrt(S)) ** 2


def smooth_density(
    lattice: xr.Dataset, H: Array, S: Array, log_density: Array, epsilon: float
) -> tuple[Array, Array]:
    """A line through ln P(H), with a gap on each side of a point that has none."""
    (line, action), rest = smooth(lattice, H, S), log_density + S / epsilon
    known, has_gap = np.isfinite(rest), np.isnan(np.interp(line, H, rest))
    return line, np.where(has_gap, np.nan, _joined(line, H[known], rest[known]) - action / epsilon)


def _joined(line: Array, x: Array, y: Array) -> Array:
    first = np.flatnonzero(distinct(x))  # The slope between nearly equal points would be noise.
    first = first[np.argsort(x[first])]
    x = x[first]
    if x.size < 2:
        return np.full(line.shape, y[0] if x.size else np.nan)
    return PchipInterpolator(x, y[first])(line)


def _room(H: Array, S: Array) -> float:
    """The share of the panel's height that the curve may take, and still pass under the insets."""
    under = np.interp(H[0] + np.array([0, 0.82]) * (H[-1] - H[0]), H, S).max()
    return min(1, 0.48 * S.max() / under)
