"""Figures of one optimal history, with the paper's closed forms over those of a flat start."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._analysis.consistency import problem_of
from catalog._dataset.attributes import solved_for, swept
from catalog._dataset.grids import with_axes
from catalog._plots.pen import Pen
from catalog._plots.style import COLOURS, THEORY, NothingToDraw, keep_clear_above, symbol, typeset
from kpzsolve import Flat, Problem
from kpzsolve.arrays import Array, real_number
from kpzsolve.theory import inviscid, series, soliton

#: The values of Lambda in the paper's Figs. 2 and 3.
PAPER = {"positive": 1000.0, "negative": -100.0}
#: The closed forms are drawn above CLOUD, below SOLITON, and for |Lambda| below LINEAR.
CLOUD, SOLITON, LINEAR = 100.0, -30.0, 1.0
#: A field is drawn where it exceeds this share of its peak, and a little further.
VISIBLE = 3e-3
#: Each time has one colour, in every panel.
TIME_COLOURS = dict(zip((0.25, 0.5, 0.75, 1.0, 0.0), COLOURS, strict=False))
#: The start is drawn if its range of heights lies between these multiples of the later range.
#: That leaves out a level start, and one so sharp that it would flatten the other curves.
START_RANGE = 1e-6, 3.0
#: This share of the panel is left free above the curves, for the legend.
HEADROOM = 0.15

#: A closed form, as a function of x and t, or None if there is none.
Field = Callable[[Array, float], Array] | None


def draw(
    panel: Callable[[xr.Dataset, Axes, Pen, float, bool], None],
    lattice: xr.Dataset,
    ax: Axes,
    pen: Pen,
    Lambda: float | None = None,
    H: float | None = None,
    sides: Iterable[str] = PAPER,
) -> None:
    """The panel ``height`` or ``noise``, of the finest grid that has a history at this point.

    With neither, it takes the Lambda nearest to the paper's, on the first side that has any.
    """
    axis, other, asked = swept(lattice), solved_for(lattice), {"Lambda": Lambda, "H": H}
    if asked[other] is not None:
        raise ValueError(f"the study is over {axis}, so choose a history by {axis}=, not {other}")
    if not {"h", "rho", "has_history"} <= lattice.variables.keys():
        raise NothingToDraw("the study has no histories; run it with histories = true")
    cells = with_axes(lattice.has_history == 1).compute()  # An outer merge leaves NaN.
    has_any = cells.any("resolution").values
    stored = multipliers = cells[axis].values[has_any]
    if axis == "H":
        multipliers = with_axes(lattice.Lambda).mean("resolution").values[has_any]
    value = stored[_nearest(multipliers, sides)] if asked[axis] is None else asked[axis]
    if (value := real_number(axis, value)) not in stored:
        raise NothingToDraw(f"the study has no history at {axis} = {value:g}")
    Lambda = float(multipliers[stored == value][0])
    finest = cells.resolution.values[cells.sel({axis: value}).values].max()
    cell = {axis: value, "resolution": finest}
    fields = lattice[["h", "rho"]].sel({axis: cell[axis] for axis in cell if axis in lattice.dims})
    is_flat = problem_of(lattice) == Problem(Flat())
    panel(fields.compute(scheduler="synchronous"), ax, pen, Lambda, is_flat)
    earlier = ax.get_title().split("; ") if pen.earlier and ax.get_title() else []
    titles = dict.fromkeys([*earlier, f"{symbol(axis)} = {typeset(value)}"])
    ax.set(xlabel="$x$", title="; ".join(titles))


def height(cell: xr.Dataset, ax: Axes, pen: Pen, Lambda: float, is_flat: bool) -> None:
    form, _ = _closed_forms(Lambda, is_flat)
    times = [0.25, 0.5, 0.75, 1]
    start, later = (_range(cell.h.sel(t=t).values) for t in (0, times))
    if not is_flat and START_RANGE[0] * later < start <= START_RANGE[1] * later:
        times = [0, *times]
    _curves(ax, pen, cell.h.sel(t=times), form, crop=is_flat)
    ax.set_ylabel("$h$")
    if form and Lambda <= SOLITON and not pen.earlier:
        # The insets show the soliton at x = 0 and its front at x = v t, both at t = 1/2.
        c = float(soliton.rate(Lambda))
        v, half_way = float(soliton.speed(c)), cell.h.sel(t=0.5)
        layers = ((0.1, 0.0, soliton.h), (0.78, v / 2, soliton.fronts))
        for left, centre, layer in layers:
            small = pen.inset((left, 0.11, 0.19, 0.27), "$x$", "")
            near = half_way.isel(node=(abs(half_way.x - centre) < 5 / v).values)
            small.plot(near.x, near, **pen.one_of_several(color=TIME_COLOURS[0.5]))
            small.plot(near.x, layer(near.x.values, 0.5, c), **THEORY)


def noise(cell: xr.Dataset, ax: Axes, pen: Pen, Lambda: float, is_flat: bool) -> None:
    _, form = _closed_forms(Lambda, is_flat)
    times = [0, 0.5, 0.75] if Lambda > 0 else [0, 0.25, 0.5, 0.75]
    ax.update_datalim([(0, 0)], updatex=False)  # A uniform noise would else show only its errors.
    _curves(ax, pen, cell.rho.sel(t=times).dropna("t", how="all"), form, crop=True)
    ax.set_ylabel(r"$\rho$")
    if form and Lambda <= SOLITON and not pen.earlier:
        small = pen.inset((0.75, 0.12, 0.22, 0.32), "$t$", r"$\rho(0,t)$")
        centre = cell.rho.isel(node=int(np.argmin(abs(cell.x.values))))
        small.plot(centre.t, centre, "o-", ms=2, color="grey")
        small.axhline(float(form(np.zeros(()), 0.5)), **THEORY)


def _range(heights: Array) -> float:
    finite = heights[np.isfinite(heights)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _curves(ax: Axes, pen: Pen, field: xr.DataArray, form: Field, crop: bool) -> None:
    if crop:
        seen = field.x.values[(abs(field) >= VISIBLE * abs(field).max()).any("t").values]
        margin = 0.1 * np.ptp(seen)
        inside = (field.x >= seen[0] - margin) & (field.x <= seen[-1] + margin)
        field = field.isel(node=inside.values)
    x = field.x.values
    for t in field.t.values:
        style = pen.one_of_several(color=TIME_COLOURS[t], label=f"$t$ = {t:g}")
        ax.plot(x, field.sel(t=t), **style)
        if form:
            ax.plot(x, form(x, t), **THEORY)
    if form:
        ax.plot([], [], label="theory", **THEORY)
    keep_clear_above(ax, HEADROOM)
    pen.legend(loc="upper center", ncols=3, columnspacing=1, handlelength=1.6, borderaxespad=0.2)


def _closed_forms(Lambda: float, is_flat: bool) -> tuple[Field, Field]:
    """The paper's h and rho for the flat start, if Lambda is in the range of one of its limits."""
    if is_flat and Lambda >= CLOUD:
        return lambda x, t: inviscid.h(x, t, Lambda), lambda x, t: inviscid.rho(x, t, Lambda)
    if is_flat and Lambda <= SOLITON:
        c = soliton.rate(Lambda)
        return lambda x, t: np.minimum(soliton.h(x, t, c), 0), lambda x, t: soliton.rho(x, c)
    if is_flat and abs(Lambda) <= LINEAR:
        return lambda x, t: Lambda * series.h1(x, t), lambda x, t: Lambda * series.rho1(x, t)
    return None, None


def _nearest(Lambda: Array, sides: Iterable[str]) -> int:
    for target in (PAPER[side] for side in sides):
        if (alike := np.flatnonzero(Lambda * target > 0)).size:
            return int(alike[np.argmin(abs(np.log(Lambda[alike] / target)))])
    raise NothingToDraw("the study has no such history")
