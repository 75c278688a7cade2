"""Figures of the prefactor, and of the distribution that it gives."""

import math
import warnings
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, NullLocator
from numpy.typing import ArrayLike

from catalog._analysis.consistency import problem_of, solvable_problem
from catalog._analysis.distribution import NO_BAR, NO_PREFACTOR
from catalog._analysis.prefactor import has_prefactor
from catalog._dataset.attributes import swept
from catalog._plots import curves
from catalog._plots.pen import Pen
from catalog._plots.style import (
    COLOURS,
    NO_LINE,
    NO_POINTS,
    POINTS_ALONE,
    THEORY,
    NothingToDraw,
    having,
    height_label,
    typeset,
)
from kpzsolve import Droplet, Flat, Problem, theory, weak_noise
from kpzsolve.arrays import Array

#: The noise strengths that are drawn, unless others are asked for.
EPSILONS = (0.5, 2.0, 8.0)
#: ln P is drawn down to this, if that leaves enough points.
FLOOR = -50.0
#: This much of ln P is left free above the curves, for the legend.
HEADROOM = 15.0
#: The limits of F are drawn past this |Lambda|. Within BODY, H(Lambda) is nearly straight.
TAIL, BODY = 5.0, 2.0
#: An axis whose values pass this is drawn logarithmically.
WIDE = 30.0
#: F is drawn so too if it rises this many times as far as it falls, which would hide the fall.
LOPSIDED = 2.0
#: The ticks of such an axis, on each side of zero.
TICKS = np.outer(10.0 ** np.arange(-2, 7), [1, 3]).ravel()
GAUSSIAN: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}
BARE: dict[str, Any] = {"linestyle": ":", "linewidth": 1}
LIMIT: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
FAR_LIMIT: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}
#: The mark on a weak-noise value whose next order is large or unknown, and its label.
IN_DOUBT: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4}
IN_DOUBT_LABEL = "weak noise in doubt"


def prefactor(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    best = with_prefactor(lattice)
    Lambda, problem = best.Lambda.values, problem_of(lattice)
    points(best, ax, **pen.only(label="numerics", **POINTS_ALONE))
    is_flat, is_droplet = problem == Problem(Flat()), problem == Problem(Droplet())
    if is_droplet and Lambda.size > 1:
        line = np.sinh(np.linspace(np.arcsinh(Lambda[0]), np.arcsinh(Lambda[-1]), 80))
        x = theory.exact(line, Droplet())[0] if swept(best) == "H" else line
        ax.plot(x, theory.prefactor(line, Droplet()), label="exact", **THEORY)
    if is_flat or is_droplet:
        _limits(best, ax, is_flat, pen.colour)
    prefactor_axes(lattice, ax, pen)


def points(best: xr.Dataset, ax: Axes, **style: Any) -> None:
    """Against H in a study over H, since F(Lambda) may have several values."""
    ax.errorbar(best[swept(best)], best.F, best.F_error.fillna(0), **style)


def prefactor_axes(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    """Each axis is linear near zero, and logarithmic beyond if the points go far."""
    if abs(ax.dataLim.intervalx).max() > WIDE:
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
        decades = TICKS[::2][TICKS[::2] > 1]  # Labels at ±1 would crowd the one at 0.
        _set_ticks(ax.xaxis, decades)
    F = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    fall, rise = -np.nanmin(F), np.nanmax(F)
    if max(fall, rise) > WIDE or rise > LOPSIDED * fall > 0:
        # The axis is linear up to the last tick that the fall passes, and ends at the next one.
        passed = int(np.searchsorted(TICKS, fall))
        ticks = TICKS[(min(TICKS[max(passed - 1, 0)], 1) if fall > 0 else 1) <= TICKS]
        ax.set_yscale("asinh", linear_width=ticks[0])
        _set_ticks(ax.yaxis, ticks)
        if fall > 0:
            ax.update_datalim([(0, -TICKS[min(passed, TICKS.size - 1)])], updatex=False)
    ax.autoscale_view()
    ax.set(xlabel=height_label(lattice) if swept(lattice) == "H" else r"$\Lambda$", ylabel="$F$")
    pen.legend()


def _set_ticks(axis: Axis, positive: Array) -> None:
    """At zero, and at these distances on each side of it."""
    axis.set_major_locator(FixedLocator([*-positive[::-1], 0, *positive]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def distribution(epsilon: ArrayLike, lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    known = with_prefactor(lattice)[axis := swept(lattice)].values
    # A Lambda with no F between these stays, and breaks the curves.
    best = curves.finished(lattice).sel({axis: slice(known[0], known[-1])})
    if best.Lambda.size < 2:
        raise NothingToDraw("fewer than two values of Lambda have H, S and F")
    with warnings.catch_warnings():
        if epsilon is EPSILONS:  # The user did not choose these, and the figure marks doubts.
            warnings.simplefilter("ignore", weak_noise.ExpansionWarning)
        result = lattice.kpz.distribution(np.atleast_1d(epsilon)).sel({axis: best[axis]})
    H, S, log_density = best.H.values, best.S.values, result.log_density.values
    in_doubt = np.isfinite(log_density) & ~np.isin(result.note.values, ["", NO_BAR])
    if np.isnan(log_density).all():
        raise NothingToDraw("the weak-noise expansion fails at these values of epsilon")
    shown = np.flatnonzero((log_density > FLOOR).any(1))
    if cropped := shown.size >= curves.POINTS:
        near = slice(max(shown[0] - 1, 0), shown[-1] + 2)
        H, S, log_density, in_doubt = H[near], S[near], log_density[near], in_doubt[near]
    seen, strengths = [*best.H.values[shown]], result.epsilon.values
    look = pen.one_of_several if strengths.size > 1 else pen.only
    for strength, values, marked, colour in zip(
        strengths, log_density.T, in_doubt.T, cycle(COLOURS), strict=False
    ):
        line, curve = curves.smooth_density(lattice, H, S, values, strength)
        style = look(
            color=colour, linewidth=1.2, markersize=2, label=rf"$\epsilon$ = {typeset(strength)}"
        )
        ax.plot(line, curve, **style | NO_POINTS)
        ax.plot(H, values, **POINTS_ALONE | style | NO_LINE)
        if marked.any():
            ax.plot(H[marked], values[marked], color=style["color"], **IN_DOUBT)
        seen += [*line[curve > FLOOR]]
    if in_doubt.any():
        ax.plot([], [], color="grey", label=IN_DOUBT_LABEL, **IN_DOUBT)
    if not pen.earlier:  # The cruder forms stand beside the widest curve alone, clear of the rest.
        widest = strengths[np.isfinite(log_density).any(0)].max()
        where = rf" at $\epsilon$ = {typeset(widest)}" if strengths.size > 1 else ""
        line, action = curves.smooth(lattice, H, S)
        ax.plot(line, -action / widest, color="black", label=rf"$-S/\epsilon${where}", **BARE)
        if body := _body(lattice, best):
            gaussian = _gaussian(line, body[0], widest * body[1])
            ax.plot(line, gaussian, color="grey", label=f"Gaussian{where}", **GAUSSIAN)
    if cropped and np.nanmin(log_density) < FLOOR:
        ax.set_ylim(FLOOR, max(np.nanmax(log_density), 0) + HEADROOM)
        ax.set_xlim(min(seen), max(seen))
    ax.set(xlabel=height_label(lattice), ylabel=r"$\ln P(H)$")
    pen.legend(loc="upper center" if cropped else "best", ncols=2, columnspacing=1)


def with_prefactor(lattice: xr.Dataset) -> xr.Dataset:
    """The convergence stage, at the values of Lambda that have F."""
    if not has_prefactor(lattice):
        raise NothingToDraw(NO_PREFACTOR)
    lack = "no cell of the study has a prefactor"
    return having(lattice.kpz.convergence(), swept(lattice), "F", otherwise=lack)


def _limits(best: xr.Dataset, ax: Axes, flat: bool, colour: Any) -> None:
    """The limits of F as Lambda tends to -∞ and to +∞.

    For the flat start they are -ln 2 and H²/(4π²). For the droplet they are -ln(√2 |Lambda|/4)
    and H²/(8π²).
    """
    Lambda, H, x = (best[name].values for name in ("Lambda", "H", swept(best)))
    left, right = Lambda <= -TAIL, Lambda >= TAIL
    if left.sum() > 1:
        limit = np.full(left.sum(), 2.0) if flat else math.sqrt(2) * abs(Lambda[left]) / 4
        label = r"$-\ln 2$" if flat else r"$-\ln(\sqrt{2}\,|\Lambda|/4)$"
        ax.plot(x[left], -np.log(limit), color=colour, label=label, **LIMIT)
    if right.sum() > 1:
        factor = 4 if flat else 8
        limit = H[right] ** 2 / (factor * math.pi**2)
        ax.plot(x[right], limit, color=colour, label=rf"$H^2/({factor}\pi^2)$", **FAR_LIMIT)


def _body(lattice: xr.Dataset, best: xr.Dataset) -> tuple[float, float] | None:
    """H and dH/dLambda at Lambda = 0: the Gaussian's mean, and its variance over ε."""
    near = curves.chosen(best, (abs(best.Lambda) <= BODY) & best.F.notnull())
    if near.Lambda.size and near.Lambda[0] <= 0 <= near.Lambda[-1]:
        mean, variance = (np.interp(0, near.Lambda, near[name]) for name in ("H", "dH_dLambda"))
        return float(mean), float(variance)
    problem = solvable_problem(lattice)
    return (problem.noise_free_H, theory.cumulants(problem)[2]) if problem else None


def _gaussian(H: Array, mean: float, variance: float) -> Array:
    return -((H - mean) ** 2 / variance + math.log(2 * math.pi * variance)) / 2
