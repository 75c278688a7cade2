"""Figures of the prefactor, and of the distribution that it gives."""

import math
import warnings
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from catalog._analysis.consistency import problem_of, solvable_problem
from catalog._analysis.distribution import NO_BAR, NO_PREFACTOR
from catalog._analysis.prefactor import has_prefactor
from catalog._dataset.attributes import swept
from catalog._plots import curves
from catalog._plots.style import (
    BLUE,
    COLOURS,
    ORANGE,
    RED,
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
HEADROOM = 12.0
#: The limits of F are drawn past this |Lambda|. Within BODY, H(Lambda) is nearly straight.
TAIL, BODY = 5.0, 2.0
#: An axis whose values pass this is drawn logarithmically.
WIDE = 30.0
GAUSSIAN: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}
BARE: dict[str, Any] = {"linestyle": ":", "linewidth": 1}
LIMIT: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
#: The mark on a weak-noise value whose next order is large or unknown, and its label.
IN_DOUBT: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4}
IN_DOUBT_LABEL = "weak noise in doubt"


def prefactor(lattice: xr.Dataset, ax: Axes) -> None:
    best = with_prefactor(lattice)
    Lambda, problem = best.Lambda.values, problem_of(lattice)
    points(best, ax, linestyle="", color=BLUE, label="numerics")
    is_flat, is_droplet = problem == Problem(Flat()), problem == Problem(Droplet())
    if is_droplet and Lambda.size > 1:
        line = np.sinh(np.linspace(np.arcsinh(Lambda[0]), np.arcsinh(Lambda[-1]), 80))
        x = theory.exact(line, Droplet())[0] if swept(best) == "H" else line
        ax.plot(x, theory.prefactor(line, Droplet()), label="exact", **THEORY)
    if is_flat or is_droplet:
        _limits(best, ax, is_flat)
    prefactor_axes(lattice, ax)


def points(best: xr.Dataset, ax: Axes, **style: Any) -> None:
    """Against H in a study over H, since F(Lambda) may have several values."""
    ax.errorbar(best[swept(best)], best.F, best.F_error.fillna(0), marker="o", **style)


def prefactor_axes(lattice: xr.Dataset, ax: Axes) -> None:
    """Each axis is linear up to 1, and logarithmic beyond if the points go far."""
    if abs(ax.dataLim.intervalx).max() > WIDE:
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
    if abs(ax.dataLim.intervaly).max() > WIDE:
        ax.set_yscale("symlog", linthresh=1)
    ax.autoscale_view()
    ax.set(xlabel=height_label(lattice) if swept(lattice) == "H" else r"$\Lambda$", ylabel="$F$")
    ax.legend()


def distribution(epsilon: ArrayLike, lattice: xr.Dataset, ax: Axes) -> None:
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
    line, action = curves.smooth(lattice, H, S)
    seen = [*best.H.values[shown]]
    for strength, values, colour in zip(result.epsilon.values, log_density.T, cycle(COLOURS)):
        _, curve = curves.smooth_density(lattice, H, S, values, strength)
        ax.plot(line, curve, color=colour, linewidth=1, label=rf"$\epsilon$ = {typeset(strength)}")
        ax.plot(H, values, "o", ms=2, color=colour)
        ax.plot(line, -action / strength, color=colour, **BARE)
        seen += [*line[np.fmax(curve, -action / strength) > FLOOR]]
    if in_doubt.any():
        for values, marked, colour in zip(log_density.T, in_doubt.T, cycle(COLOURS)):
            ax.plot(H[marked], values[marked], color=colour, **IN_DOUBT)
        ax.plot([], [], color="grey", label=IN_DOUBT_LABEL, **IN_DOUBT)
    ax.plot([], [], color="grey", label=r"$-S/\epsilon$", **BARE)
    if body := _body(lattice, best):
        for strength, colour in zip(result.epsilon.values, cycle(COLOURS)):
            ax.plot(line, _gaussian(line, body[0], strength * body[1]), color=colour, **GAUSSIAN)
        ax.plot([], [], color="grey", label="Gaussian", **GAUSSIAN)
    if cropped and np.nanmin(log_density) < FLOOR:
        ax.set_ylim(FLOOR, max(np.nanmax(log_density), 0) + HEADROOM)
        ax.set_xlim(min(seen), max(seen))
    ax.set(xlabel=height_label(lattice), ylabel=r"$\ln P(H)$")
    ax.legend(loc="upper center" if cropped else "best", ncols=3, columnspacing=1)


def with_prefactor(lattice: xr.Dataset) -> xr.Dataset:
    """The convergence stage, at the values of Lambda that have F."""
    if not has_prefactor(lattice):
        raise NothingToDraw(NO_PREFACTOR)
    lack = "no cell of the study has a prefactor"
    return having(lattice.kpz.convergence(), swept(lattice), "F", otherwise=lack)


def _limits(best: xr.Dataset, ax: Axes, flat: bool) -> None:
    """The limits of F as Lambda tends to -∞ and to +∞.

    For the flat start they are -ln 2 and H²/(4π²). For the droplet they are -ln(√2 |Lambda|/4)
    and H²/(8π²).
    """
    Lambda, H, x = (best[name].values for name in ("Lambda", "H", swept(best)))
    left, right = Lambda <= -TAIL, Lambda >= TAIL
    if left.sum() > 1:
        limit = np.full(left.sum(), 2.0) if flat else math.sqrt(2) * abs(Lambda[left]) / 4
        label = r"$-\ln 2$" if flat else r"$-\ln(\sqrt{2}\,|\Lambda|/4)$"
        ax.plot(x[left], -np.log(limit), color=ORANGE, label=label, **LIMIT)
    if right.sum() > 1:
        factor = 4 if flat else 8
        limit = H[right] ** 2 / (factor * math.pi**2)
        ax.plot(x[right], limit, color=RED, label=rf"$H^2/({factor}\pi^2)$", **LIMIT)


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
