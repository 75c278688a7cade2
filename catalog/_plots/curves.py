"""Figures of the best estimates against H."""

from typing import Any
from weakref import WeakSet

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from scipy.interpolate import PchipInterpolator

from catalog._analysis.consistency import problem_of, problem_with_theory
from catalog._analysis.fitting import Curve, distinct
from catalog._analysis.phases import UNBROKEN
from catalog._analysis.series import noise_free_height
from catalog._analysis.tails import SIDES
from catalog._dataset.attributes import solved_for, swept
from catalog._plots.pen import Pen
from catalog._plots.style import (
    ABOVE,
    BLUE,
    JOINED,
    NO_LINE,
    NO_POINTS,
    POINTS_ALONE,
    RED,
    THEORY,
    NothingToDraw,
    error_bars,
    having,
    height_label,
    keep_clear_above,
    literal,
    typeset_with_error,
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
#: A smooth line has this many even steps, and this many more between neighbouring points.
STEPS, STEPS_BETWEEN = 400, 6
#: The order parameter's curve is a series of at most so many terms, fitted to so many points.
SERIES_TERMS, SERIES_POINTS = 3, 12
#: The lines of S(H) that have been drawn, each of a whole study.
_ACTIONS: WeakSet[Line2D] = WeakSet()


def action(lattice: xr.Dataset, ax: Axes, pen: Pen, insets: bool = True) -> None:
    best, name = finished(lattice), literal(str(lattice.attrs.get("name", "")))
    main = action_curve(lattice, best, ax, **pen.only(marker="o", label=name))
    _ACTIONS.add(ax.lines[-2])
    if pen.earlier:
        _show_shared_range(ax)
    elif insets:
        _action_insets(lattice, best, main, ax, pen)
    if pen.earlier or pen.label is not None:
        pen.legend(**ABOVE if ax.child_axes and not pen.earlier else {})


def _show_shared_range(ax: Axes) -> None:
    """S grows so fast that the study which reaches furthest would flatten all the others."""
    lines = [np.asarray(line.get_xydata()).T for line in ax.lines if line in _ACTIONS]
    left, right = max(H[0] for H, _ in lines), min(H[-1] for H, _ in lines)
    if left >= right:  # They share nothing, so all is shown.
        left, right = min(H[0] for H, _ in lines), max(H[-1] for H, _ in lines)
    seen = np.concatenate([np.interp(np.clip(H, left, right), H, S) for H, S in lines])
    ax.dataLim.set_points(np.array([[left, seen.min()], [right, seen.max()]]))
    ax.autoscale_view()


def _action_insets(
    lattice: xr.Dataset, best: xr.Dataset, main: np.ndarray, ax: Axes, pen: Pen
) -> None:
    H, S, problem = best.H.values, best.S.values, problem_with_theory(lattice)
    tails, c = theory.known(problem) if problem else ({}, {})
    body, far = abs(H) <= BODY, abs(H) >= 1
    has_body = POINTS <= body.sum() < main.sum()
    has_tails = far.sum() >= POINTS and abs(H).max() > 10 * BODY
    if has_body or has_tails:
        keep_clear_above(ax, 1 - _height_under_insets(H[main], S[main]))
    if has_body:
        small = pen.inset((0.1, 0.6, 0.27, 0.36), "$H$", "$S$")
        small.plot(H[body], S[body], "o", color=pen.colour)
        if problem and 3 in c:  # S to third order in H, from the cumulants.
            line = np.linspace(H[body][0], H[body][-1])
            u = line - problem.noise_free_H
            small.plot(line, u**2 / (2 * c[2]) - c[3] * u**3 / (6 * c[2] ** 3), **THEORY)
    if has_tails:
        large = pen.inset((0.49, 0.6, 0.3, 0.36), "$|H|$", "$S$")
        for side, sign in SIDES.items():
            if (tail := far & (sign * H > 0)).any():
                size, colour = abs(H[tail]), SIDE_COLOURS[side]
                large.loglog(size, S[tail], "o", ms=2, color=colour, label=SIDE_LABELS[side])
                if side in tails:
                    large.loglog(size, tails[side](size), **THEORY)
        if abs(H).max() < LOGARITHMIC:  # It would have a single power of ten.
            large.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            large.xaxis.set_major_formatter("{x:g}")
        large.minorticks_off()
        large.legend(fontsize=7, handletextpad=0, borderpad=0, loc="lower right")


def action_curve(lattice: xr.Dataset, best: xr.Dataset, ax: Axes, **style: Any) -> np.ndarray:
    """The points of S(H) in the main panel, and a line through them. Returns which they are."""
    H, S = best.H.values, best.S.values
    main = abs(H) <= MAIN if np.sum(abs(H) <= MAIN) >= POINTS else np.isfinite(H)
    (line,) = ax.plot(*smooth(lattice, H[main], S[main]), **style | NO_POINTS)
    line.sticky_edges.y[:] = [0]  # S is never negative, so the axis's margin stops there.
    ax.plot(H[main], S[main], **style | NO_LINE)
    ax.set(xlabel=height_label(lattice), ylabel="$S$")
    return main


def exponents(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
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
            label += f": limit {typeset_with_error(float(fit.exponent), float(fit.exponent_error))}"
        style = pen.one_of_several(color=SIDE_COLOURS[side], label=label, **JOINED)
        error_bars(ax, abs(points.H), points, "local_exponent", **style)
        if np.isfinite(fit.get("exponent_theory", np.nan)):
            ax.axhline(float(fit.exponent_theory), label="theory", **THEORY)
    exponent_axes(lattice, ax)
    pen.legend()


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


def transition(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    best = finished(lattice)
    require_order_parameter(best)
    found = lattice.kpz.transition()
    H_c, style = float(found.H_c), pen.only(label="numerics", **POINTS_ALONE)
    if np.isfinite(H_c):
        best = chosen(best, abs(best.H - H_c) <= abs(H_c))
    order_parameter(best, H_c, ax, **style)
    if np.isfinite(H_c):
        label = f"$H_c$ = {typeset_with_error(H_c, float(found.H_c_error))}"
        ax.plot(H_c, 0, "D", ms=5, color=pen.colour, mfc="white", label=label, zorder=4)
    if "H_c_theory" in found:
        ax.axvline(float(found.H_c_theory), label="exact $H_c$", **THEORY)
    pen.legend()


def require_order_parameter(best: xr.Dataset) -> None:
    if "order_parameter" not in best:
        raise NothingToDraw("the study has no order parameter; a stationary start has one")


def order_parameter(best: xr.Dataset, H_c: float, ax: Axes, **style: Any) -> None:
    """The points, and through those past the critical height the fit H = H_c + a Δ² + b Δ⁴ + ..."""
    best = chosen(best, best.S_error.notnull() | best.S_error.isnull().all())
    error_bars(ax, best.H, best, "order_parameter", **style)
    broken = chosen(best, best.order_parameter > UNBROKEN).sortby("order_parameter")
    Delta, H = (broken[name].values[:SERIES_POINTS] for name in ("order_parameter", "H"))
    if np.isfinite(H_c) and Delta.size > 1:
        powers = 2 * np.arange(1, min(SERIES_TERMS, Delta.size - 1) + 1)
        terms = np.linalg.lstsq(Delta[:, None] ** powers, H - H_c, rcond=None)[0]
        line = np.linspace(0, Delta[-1])
        fitted = H_c + line[:, None] ** powers @ terms
        ax.plot(fitted, line, color=style["color"], linewidth=0.8)
        ax.plot([], [], color="grey", linewidth=0.8, label="fitted series")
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
    between = np.linspace(H[:-1], H[1:], STEPS_BETWEEN, endpoint=False)
    line = np.union1d(np.linspace(H.min(), H.max(), STEPS), between)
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
