"""Figures along further axes. Each says which slices it shows, if it leaves any out."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._analysis.consistency import problem_of, problem_with_theory
from catalog._analysis.tails import SIDES
from catalog._dataset import further
from catalog._dataset.attributes import swept
from catalog._plots import curves, grids, probability
from catalog._plots.pen import Draw, Pen
from catalog._plots.style import (
    COLOURS,
    JOINED,
    POINTS_ALONE,
    THEORY,
    NothingToDraw,
    error_bars,
    height_label,
    literal,
)
from kpzsolve import theory
from kpzsolve.arrays import Array

#: More curves than this in one panel cannot be told apart.
MOST_CURVES = 5
#: A figure of one slice looks at this many for one that has its data.
MOST_TRIES = 9
#: An axis of positive values that span this ratio is drawn logarithmically.
WIDE = 30.0


def action(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    for part, best, style in _family(lattice, ax):
        curves.action_curve(part, best, ax, **pen.one_of_several(**JOINED, **style))
    ax.set_xlabel(height_label(lattice))
    pen.legend()


def exponents(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    for part, best, style in _family(lattice, ax):
        least, problem = curves.least_tail_height(part), problem_with_theory(part)
        for (side, sign), marker in zip(SIDES.items(), "vo", strict=True):
            tail = curves.chosen(best, (sign * best.H >= least) & (sign * best.Lambda > 0))
            if tail.H.size:
                look = pen.one_of_several(marker=marker, linewidth=1, **style)
                error_bars(ax, abs(tail.H), tail, "local_exponent", **look)
                style = {"color": style["color"]}
                if problem and (known := theory.known(problem).tails.get(side)):
                    ax.axhline(known.exponent, **THEORY)
    if not ax.has_data():
        raise NothingToDraw("the study has no point that reaches toward a tail")
    for side, marker in zip(SIDES, "vo", strict=True):
        if any(line.get_marker() == marker for line in ax.lines):
            ax.plot([], [], marker, color="grey", label=curves.SIDE_LABELS[side])
    curves.exponent_axes(lattice, ax)
    pen.legend()


def transition(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    curves.require_order_parameter(lattice.kpz.convergence())
    for part, best, style in _family(lattice, ax):
        if "order_parameter" in best:  # A join may hold a fixed start too.
            H_c = float(part.kpz.transition().H_c)
            curves.order_parameter(best, H_c, ax, **pen.one_of_several(**POINTS_ALONE, **style))
    pen.legend()


def prefactor(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    probability.with_prefactor(lattice)
    for _, best, style in _family(lattice, ax, "F"):
        probability.points(best, ax, **pen.one_of_several(**JOINED, **style))
    probability.prefactor_axes(lattice, ax, pen)


def amplitude(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    """Against the longest further axis, with a curve for each of a few values of the others."""
    axes = further.further_axes(lattice)
    if not axes:
        raise NothingToDraw("the study has no further axis, such as a parabola's L")
    axis = max(axes, key=axes.__getitem__)
    x, tail = lattice[axis].values, lattice.kpz.tails().sel(tail="positive")
    if tail.amplitude_error.isnull().all():
        raise NothingToDraw("the study does not reach the positive tail on three grids")
    across = lattice.isel({axis: 0})
    shown = further.places(across, MOST_CURVES)
    for colour, place in zip(COLOURS, shown, strict=False):
        line = further.result_at(tail.where(tail.amplitude_error.notnull()), place)
        label = literal(further.name_of(lattice, place)) or "numerics"
        look = pen.one_of_several if len(shown) > 1 else pen.only
        style = look(color=colour, label=label, markersize=4, **POINTS_ALONE)
        ax.errorbar(x, line.amplitude, line.amplitude_error, **style)
        if "amplitude_theory" in tail:
            exact = further.result_at(tail, place).amplitude_theory
            ax.plot(x, exact, marker="_", label="theory" if place is shown[0] else None, **THEORY)
    first = axis == "L" and problem_of(further.slice_at(lattice, further.places(lattice, 1)[0]))
    if first and first.is_parabolic and 2 * first.age == x[0]:  # The parabola x²/L has age L/2.
        _inviscid(ax, np.geomspace(x.min(), x.max(), 200))
    label_axis(ax, axis, x)
    ax.set_ylabel("amplitude of the positive tail")
    say_left_out(ax, len(shown), across)
    pen.legend(loc="center left" if axis == "L" and len(shown) == 1 else "best")


def lattice(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    grids.lattice(lattice, ax, pen)
    axes = literal(", ".join(further.further_axes(lattice)))
    ax.set_xlabel(f"{ax.get_xlabel()} (the worst over {axes})")


def one_slice(
    draw: Draw, lattice: xr.Dataset, ax: Axes, pen: Pen, tried: list[further.Place] | None = None
) -> None:
    """Draw the slice nearest the middle that has the data, of those ``tried`` or those with S."""
    tried = tried or _finished(lattice, MOST_TRIES)
    total, lack = math.prod(further.further_axes(lattice).values()), None
    for number in np.argsort(abs(np.arange(len(tried)) - len(tried) // 2), kind="stable"):
        try:
            draw(further.slice_at(lattice, tried[number]), ax, pen)
        except NothingToDraw as error:
            lack = lack or error
        else:
            name = literal(further.name_of(lattice, tried[number]))
            ax.set_xlabel(f"{ax.get_xlabel()}\n(at {name}: 1 of {total:,} slices)")
            return
    raise NothingToDraw(str(lack))


def _inviscid(ax: Axes, L: Array) -> None:
    ax.plot(L, theory.inviscid.parabola_amplitude(L), label="inviscid theory", **THEORY)
    for name, end, x, side in (("droplet", 0, 0.98, "right"), ("flat", math.inf, 0.02, "left")):
        level = float(theory.inviscid.parabola_amplitude(end))
        ax.axhline(level, color="grey", linestyle=":", linewidth=0.8)
        ax.text(x, level, name, ha=side, va="bottom", c="grey", transform=ax.get_yaxis_transform())
    ax.margins(y=0.1)


def _finished(lattice: xr.Dataset, most: int, name: str = "S") -> list[further.Place]:
    """At most so many of the slices that have a value of that name, evenly spread."""
    has_cells = lattice.kpz.convergence()[name].notnull().any(swept(lattice)).values.ravel()
    found = [place for place, has in zip(further.places(lattice), has_cells, strict=True) if has]
    if not found:
        raise NothingToDraw(curves.NO_CELL)
    return [found[number] for number in further.spread(len(found), most)]


def _family(
    lattice: xr.Dataset, ax: Axes, name: str = "S"
) -> Iterator[tuple[xr.Dataset, xr.Dataset, dict[str, Any]]]:
    """A few slices, each with its best estimates, and its colour and label."""
    shown = _finished(lattice, MOST_CURVES, name)
    say_left_out(ax, len(shown), lattice)
    for colour, place in zip(COLOURS, shown, strict=False):
        part, label = further.slice_at(lattice, place), literal(further.name_of(lattice, place))
        yield part, curves.finished(part), {"color": colour, "label": label}


def say_left_out(ax: Axes, shown: int, lattice: xr.Dataset) -> None:
    axes = further.further_axes(lattice)
    if shown < (total := math.prod(axes.values())):
        ax.set_title(literal(f"{shown} of the {total:,} values of {', '.join(axes)}"))


def label_axis(ax: Axes, axis: str, values: np.ndarray) -> None:
    """Name a further axis that runs across the panel, and give it a scale that suits its values."""
    if values.dtype.kind in "fi" and 0 < WIDE * values.min() <= values.max():
        ax.set_xscale("log")
    ax.set_xlabel(literal(axis))
