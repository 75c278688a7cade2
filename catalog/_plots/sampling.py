"""Figures of the sampled distribution, beside the weak-noise one."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._analysis.sampled import NO_SAMPLING, has_sampling, sampled
from catalog._dataset.attributes import solved_for, swept
from catalog._dataset.further import spread
from catalog._plots import curves
from catalog._plots.pen import Pen
from catalog._plots.probability import IN_DOUBT, IN_DOUBT_LABEL
from catalog._plots.style import (
    ABOVE,
    COLOURS,
    JOINED,
    POINTS_ALONE,
    NothingToDraw,
    having,
    height_label,
    rows,
)

#: log₁₀ P is drawn down to this, if that leaves enough points.
FLOOR = -120.0
#: This share of the panel is left free above the curves, for the legend.
HEADROOM = 0.22


def density(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    result, decade = _with_numbers(lattice), math.log(10)
    seen = list[float]()
    for row, style in rows(result, "epsilon"):
        y, error = row.log_density / decade, _error(row) / decade
        style = pen.one_of_several(**POINTS_ALONE, **style)
        ax.errorbar(row.H, y, error, **style)
        seen += [*row.H.values[y.values > FLOOR]]
        if (weak := row.dropna(swept(lattice), subset=[solved_for(lattice), "S"])).H.size > 1:
            points = weak.H.values, weak.S.values, weak.weak_log_density.values
            line, curve = curves.smooth_density(lattice, *points, float(row.epsilon))
            ax.plot(line, curve / decade, color=style["color"], linewidth=0.8)
    ax.plot([], [], color="grey", linewidth=0.8, label="weak noise")
    _mark_doubts(result, "epsilon", result.H, result.weak_log_density / decade, ax)
    lowest = float(result.log_density.min()) / decade
    if lowest < FLOOR and len(set(seen)) >= curves.POINTS:
        margin = 0.04 * np.ptp(seen)
        ax.set(xlim=(min(seen) - margin, max(seen) + margin), ylim=(FLOOR, -HEADROOM * FLOOR))
        pen.legend(loc="upper center", ncols=3, columnspacing=1)
    else:
        pen.legend()
    ax.set(xlabel=height_label(lattice), ylabel=r"$\log_{10} P(H)$")


def gap(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    result = _with_numbers(lattice)
    result["gap"] = result.log_density - result.weak_log_density
    lack = "the weak-noise expansion fails wherever the study has samples"
    result = having(result, swept(lattice), "gap", otherwise=lack)
    # Each Lambda would be a single point against ε, if the study has only one.
    across, axis = ("epsilon", swept(lattice)) if result.epsilon.size > 1 else ("H", "epsilon")
    for row, style in rows(result, axis):
        ax.errorbar(row[across], row.gap, _error(row), **pen.one_of_several(**JOINED, **style))
    _mark_doubts(result, axis, result[across], result.gap, ax)
    ax.axhline(0, color="grey", linewidth=0.5)
    if across == "epsilon":
        ax.set_xlim(0, 1.05 * float(result.epsilon.max()))
    ax.set_xlabel(r"$\epsilon$" if across == "epsilon" else height_label(lattice))
    ax.set_ylabel(r"$\ln P(H)$, sampled less weak-noise")
    pen.legend(**ABOVE, ncols=3, columnspacing=1)


def _mark_doubts(result: xr.Dataset, axis: str, x: xr.DataArray, y: xr.DataArray, ax: Axes) -> None:
    """Mark the points of the drawn rows whose weak-noise value has a note."""
    shown = {axis: spread(result.sizes[axis], len(COLOURS))}
    xs, ys, notes = (one.isel(shown).values for one in xr.broadcast(x, y, result.weak_note))
    if (marked := np.isfinite(ys) & (notes != "")).any():
        ax.plot(xs[marked], ys[marked], color="black", zorder=3, label=IN_DOUBT_LABEL, **IN_DOUBT)


def _with_numbers(lattice: xr.Dataset) -> xr.Dataset:
    if not has_sampling(lattice):
        raise NothingToDraw(NO_SAMPLING)
    lack = "no point of the study has enough samples"
    return having(sampled(lattice), "epsilon", "log_density", otherwise=lack)


def _error(row: xr.Dataset) -> xr.DataArray:
    return (row.log_density_error + row.grid_error).fillna(0)
