"""Figures of the best estimates against H."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from catalog._analysis.consistency import problem_of, problem_with_theory
from catalog._analysis.fitting import Curve, distinct
from catalog._analysis.series import noise_free_height
from catalog._analysis.tails import SIDES
from catalog._dataset.attributes import solved_for, swept
from catalog._output.digits import with_error
from catalog._plots.style import (
    BLUE,
    RED,
    THEORY,
    NothingToDraw,
    error_bars,
    having,
    height_label,
    inset,
)
from kpzsolve import theory
from kpzsolve.arrays import Array

#: The main panel shows |H| up to MAIN, and the left inset up to BODY, if that leaves POINTS points.
MAIN, BODY, POINTS = 150.0, 3.0, 4
#: The local exponent Lambda H/S is drawn where |H| exceeds this.
MIN_H = 0.1
#: Over a narrower ratio of |H| than this, the labels of a logarithmic axis would overlap.
LOGARITHMIC = 100.0
LOCAL_EXPONENT = r"$d\,\ln S\,/\,d\,\ln|H|$"
NO_CELL = "the study has no finished cell"
SIDE_COLOURS = {"negative": BLUE, "positive": RED}
SIDE_LABELS = {"negative": "$H<0$", "positive": "$H>0$"}


def action(lattice: xr.Dataset, ax: Axes) -> None:
    best = finished(lattice)
    H, S = best.H.values, best.S.values
    problem = problem_with_theory(lattice)
    tails, c = theory.known(problem) if problem else ({}, {})
    main = action_curve(lattice, best, ax, color=BLUE)

    body, far = abs(H) <= BODY, abs(H) >= 1
    has_body = POINTS <= body.sum() < main.sum()
    has_tails = far.sum() >= POINTS and abs(H).max() > 10 * BODY
    if has_body or has_tails:
        ax.set_ylim(top=1.05 * S[main].max() / _height_under_insets(H[main], S[main]))
    if has_body:
        small = inset(ax, (0.1, 0.6, 0.27, 0.36), "$H$", "$S$")
        small.plot(H[body], S[body], "o", color=BLUE)
        if problem and 3 in c:  # S to third order in H, from the cumulants.
            line = np.linspace(H[body][0], H[body][-1])
            u = line - problem.noise_free_H
            small.plot(line, u**2 / (2 * c[2]) - c[3] * u**3 / (6 * c[2] ** 3), **THEORY)
    if has_tails:
        large = inset(ax, (0.49, 0.6, 0.3, 0.36), "$|H|$", "$S$")
        for side, sign in SIDES.items():
            if (tail := far & (sign * H > 0)).any():
                size, colour = abs(H[tail]), SIDE_COLOURS[side]
                large.loglog(size, S[tail], "o", ms=2, color=colour, label=SIDE_LABELS[side])
                if side in tails:
                    large.loglog(size, tails[side](size), **THEORY)
        large.minorticks_off()
        large.legend(fontsize=7, handletextpad=0, borderpad=0, loc="lower right")


def action_curve(lattice: xr.Dataset, best: xr.Dataset, ax: Axes, **style: Any) -> np.ndarray:
    """The points of S(H) in the main panel, and a line through them. Returns which they are."""
    H, S = best.H.values, best.S.values
    main = abs(H) <= MAIN if np.sum(abs(H) <= MAIN) >= POINTS else np.isfinite(H)
    ax.plot(*smooth(lattice, H[main], S[main]), **style)
    ax.plot(H[main], S[main], "o", color=style["color"])
    ax.set(xlabel=height_label(lattice), ylabel="$S$")
    return main


def exponents(lattice: xr.Dataset, ax: Axes) -> None:
    best, fitted = finished(lattice), lattice.kpz.tails()
    best = chosen(best, (abs(best.H) >= least_tail_height(lattice)) & (best.H * best.Lambda > 0))
    if best.H.size < 2:
        raise NothingToDraw("the study has fewer than two points that reach toward a tail")
    for side, sign in SIDES.items():
        points, fit = chosen(best, sign * best.H > 0), fitted.sel(tail=side)
        if not points.H.size:
            continue
        label = SIDE_LABELS[side]
        if fit.exponent_error.notnull():
            label += f": limit {with_error(float(fit.exponent), float(fit.exponent_error))}"
        style = {"fmt": "o-", "linewidth": 1, "color": SIDE_COLOURS[side], "label": label}
        error_bars(ax, abs(points.H), points, "local_exponent", **style)
        if np.isfinite(fit.get("exponent_theory", np.nan)):
            ax.axhline(float(fit.exponent_theory), **THEORY)
    exponent_axes(lattice, ax)
    ax.legend(loc="center right")


def least_tail_height(lattice: xr.Dataset) -> float:
    """H is measured from zero, so only well past the noise-free height is there a tail."""
    problem = problem_of(lattice)
    return max(MIN_H, 2 * abs(problem.noise_free_H) if problem else 0)


def exponent_axes(lattice: xr.Dataset, ax: Axes) -> None:
    low, high = ax.dataLim.intervalx
    if high > LOGARITHMIC * low:
        ax.set_xscale("log")
        ax.autoscale_view()
    ax.set(xlabel=height_label(lattice, "$|H|$"), ylabel=LOCAL_EXPONENT)


def transition(lattice: xr.Dataset, ax: Axes) -> None:
    best = finished(lattice)
    require_order_parameter(best)
    found = lattice.kpz.transition()
    H_c = float(found.H_c)
    best = chosen(best, best.S_error.notnull() | best.S_error.isnull().all())
    if np.isfinite(H_c):
        best = chosen(best, abs(best.H - H_c) <= abs(H_c))
        label = f"$H_c$ = {with_error(H_c, float(found.H_c_error))}"
        ax.plot(H_c, 0, "D", ms=5, color=RED, label=label, zorder=4)
    order_parameter(best, ax, color=BLUE, label="numerics")
    if "H_c_theory" in found:
        ax.axvline(float(found.H_c_theory), label="exact $H_c$", **THEORY)
    ax.legend()


def require_order_parameter(best: xr.Dataset) -> None:
    if "order_parameter" not in best:
        raise NothingToDraw("the study has no order parameter; a stationary start has one")


def order_parameter(best: xr.Dataset, ax: Axes, **style: Any) -> None:
    error_bars(ax, best.H, best, "order_parameter", fmt="o", **style)
    ax.set(xlabel="$H$", ylabel=r"$|h(\infty,0)-h(-\infty,0)|$")


def finished(lattice: xr.Dataset) -> xr.Dataset:
    """The convergence stage, at the points that have been solved."""
    names = solved_for(lattice), "S"
    return having(lattice.kpz.convergence(), swept(lattice), *names, otherwise=NO_CELL)


def chosen(best: xr.Dataset, which: xr.DataArray) -> xr.Dataset:
    """Those points of one slice's convergence stage."""
    return best.isel({swept(best): which.values})


def smooth(lattice: xr.Dataset, H: Array, S: Array) -> tuple[Array, Array]:
    """A line through the points. It interpolates √S, which is nearly straight in H."""
    line = np.linspace(H.min(), H.max(), 400)
    curve = Curve.of(lattice.kpz.convergence(), enough=1)
    free_H, _ = noise_free_height(curve, problem_of(lattice))
    side = np.sign(H - free_H)
    return line, _interpolated(line, H, side * np.sqrt(S)) ** 2


def smooth_density(
    lattice: xr.Dataset, H: Array, S: Array, log_density: Array, epsilon: float
) -> tuple[Array, Array]:
    """A line through ln P(H), with a gap on each side of a point that has none."""
    (line, action), rest = smooth(lattice, H, S), log_density + S / epsilon
    known, has_gap = np.isfinite(rest), np.isnan(np.interp(line, H, rest))
    curve = _interpolated(line, H[known], rest[known]) - action / epsilon
    return line, np.where(has_gap, np.nan, curve)


def _interpolated(line: Array, x: Array, y: Array) -> Array:
    first = np.flatnonzero(distinct(x))  # The slope between nearly equal points would be noise.
    first = first[np.argsort(x[first])]
    if first.size < 2:
        return np.full(line.shape, y[0] if first.size else np.nan)
    return PchipInterpolator(x[first], y[first])(line)


def _height_under_insets(H: Array, S: Array) -> float:
    """The share of the panel's height that the curve may take, and still pass under the insets."""
    # The insets end at 0.82 of the width, and their labels begin at 0.48 of the height.
    under = np.interp(H[0] + np.array([0, 0.82]) * (H[-1] - H[0]), H, S).max()
    return min(1, 0.48 * S.max() / under)
