"""Figures of one optimal history, with the paper's closed forms over those of a flat start."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._analysis.convergence import with_axes
from catalog._plots.style import BLUE, COLOURS, THEORY, NothingToDraw, inset, typeset
from catalog._problem import start_of
from kpzsolve import Flat
from kpzsolve.arrays import Array
from kpzsolve.theory import inviscid, series, soliton

#: The closed forms are drawn above CLOUD, below SOLITON, and for |Lambda| below LINEAR.
CLOUD, SOLITON, LINEAR = 100.0, -30.0, 1.0
#: A field is drawn where it exceeds this share of its peak, and a little further.
VISIBLE = 3e-3

Field = Callable[[Array, float], Array]


def nearest(lattice: xr.Dataset, targets: list[float]) -> float:
    """The Lambda with a history that is nearest to the first target with any of its own sign."""
    cells = _with_history(lattice)
    stored = cells.Lambda.values[cells.any("resolution").values]
    for target in targets:
        if (alike := stored[stored * target > 0]).size:
            return float(alike[np.argmin(abs(np.log(alike / target)))])
    raise NothingToDraw("the study has no such history")


def height(lattice: xr.Dataset, ax: Axes, Lambda: float) -> None:
    cell, form = _finest(lattice, Lambda), _closed_forms(lattice, Lambda).get("h")
    flat = start_of(lattice) == Flat()
    _curves(ax, cell.h.sel(t=[0.25, 0.5, 0.75, 1]), form, crop=flat)
    ax.set(xlabel="$x$", ylabel="$h$", title=rf"$\Lambda$ = {typeset(Lambda)}")
    if form and Lambda <= SOLITON:
        c = float(soliton.rate(Lambda))
        v, half_way = float(soliton.speed(c)), cell.h.sel(t=0.5)
        layers = ((0.1, 0.0, soliton.h), (0.78, v / 2, soliton.fronts))
        for left, centre, layer in layers:
            small = inset(ax, (left, 0.11, 0.19, 0.27), "$x$", "")
            near = half_way.isel(node=(abs(half_way.x - centre) < 5 / v).values)
            small.plot(near.x, near, color=COLOURS[1])
            small.plot(near.x, layer(near.x.values, 0.5, c), **THEORY)
        ax.set_ylim(top=0.15 * c)
        ax.legend(loc="upper center", ncols=5, columnspacing=0.8, handlelength=1.3)


def noise(lattice: xr.Dataset, ax: Axes, Lambda: float) -> None:
    cell, form = _finest(lattice, Lambda), _closed_forms(lattice, Lambda).get("rho")
    times = [0, 0.5, 0.75] if Lambda > 0 else [0, 0.25, 0.5, 0.75]
    _curves(ax, cell.rho.sel(t=times).dropna("t", how="all"), form, crop=True)
    ax.set(xlabel="$x$", ylabel=r"$\rho$", title=rf"$\Lambda$ = {typeset(Lambda)}")
    if form and Lambda <= SOLITON:
        small = inset(ax, (0.75, 0.12, 0.22, 0.32), "$t$", r"$\rho(0,t)$")
        centre = cell.rho.isel(node=int(np.argmin(abs(cell.x.values))))
        small.plot(centre.t, centre, "o-", ms=2, color=BLUE)
        small.axhline(float(form(np.zeros(()), 0.5)), **THEORY)


def _curves(ax: Axes, field: xr.DataArray, form: Field | None, crop: bool) -> None:
    if crop:
        seen = field.x.values[(abs(field) >= VISIBLE * abs(field).max()).any("t").values]
        margin = 0.1 * np.ptp(seen)
        field = field.isel(
            node=((field.x >= seen[0] - margin) & (field.x <= seen[-1] + margin)).values
        )
    x = field.x.values
    for colour, t in zip(COLOURS, field.t.values, strict=False):
        ax.plot(x, field.sel(t=t), color=colour, label=f"$t$ = {t:g}")
        if form:
            ax.plot(x, form(x, t), **THEORY)
    if form:
        ax.plot([], [], label="theory", **THEORY)
    ax.legend()


def _closed_forms(lattice: xr.Dataset, Lambda: float) -> dict[str, Field]:
    if start_of(lattice) != Flat():
        return {}
    if Lambda >= CLOUD:
        return {
            "h": lambda x, t: inviscid.h(x, t, Lambda),
            "rho": lambda x, t: inviscid.rho(x, t, Lambda),
        }
    if Lambda <= SOLITON:
        c = soliton.rate(Lambda)
        return {
            "h": lambda x, t: np.minimum(soliton.h(x, t, c), 0),
            "rho": lambda x, t: soliton.rho(x, c),
        }
    if abs(Lambda) <= LINEAR:
        return {
            "h": lambda x, t: Lambda * series.h1(x, t),
            "rho": lambda x, t: Lambda * series.rho1(x, t),
        }
    return {}


def _with_history(lattice: xr.Dataset) -> xr.DataArray:
    if not {"h", "rho", "has_history"} <= lattice.variables.keys():
        raise NothingToDraw("the study has no histories; run it with histories = true")
    return with_axes(lattice.has_history == 1).compute()  # An outer merge leaves NaN.


def _finest(lattice: xr.Dataset, Lambda: float) -> xr.Dataset:
    cells = _with_history(lattice)
    if Lambda not in cells.Lambda or not cells.sel(Lambda=Lambda).any():
        raise NothingToDraw(f"the study has no history at Lambda = {Lambda:g}")
    finest = cells.resolution.values[cells.sel(Lambda=Lambda).values].max()
    cell = {"Lambda": Lambda, "resolution": finest}
    fields = lattice[["h", "rho"]].sel({axis: cell[axis] for axis in cell if axis in lattice.dims})
    return fields.compute(scheduler="synchronous")
