"""Figures of the transitions: on the curve Lambda(H), or as a phase diagram along an axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._dataset import further
from catalog._plots import curves, families
from catalog._plots.pen import Pen
from catalog._plots.style import (
    BLUE,
    COLOURS,
    POINTS_ALONE,
    RED,
    height_label,
    literal,
    typeset_with_error,
)

#: The label and the look of each order. The key 0 stands for one that is unknown.
ORDERS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("first order", {"marker": "s", "color": RED}),
    2: ("second order", {"marker": "o", "color": BLUE, "mfc": "white"}),
    0: ("order unknown", {"marker": "x", "color": "grey"}),
}
NONE_FOUND = "no transition was found"


def on_curve(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    best, found = curves.finished(lattice), lattice.kpz.transitions()
    if found.H.size:  # The body or a far tail would hide them.
        near = abs(best.H - found.H.mean()) <= (abs(found.H) / 2 + 2 * found.H_error).max()
        best = curves.chosen(best, near)
    ax.plot(best.H, best.Lambda, **pen.only(**POINTS_ALONE))
    for one in (found.isel(transition=number) for number in range(found.H.size)):
        name, style = ORDERS[int(one.order.fillna(0))]
        label = f"{name}: $H$ = {typeset_with_error(float(one.H), float(one.H_error))}"
        sides = [one.Lambda_below, one.Lambda_above]
        style = style | {"color": pen.colour, "linestyle": "", "markersize": 6, "label": label}
        ax.errorbar([one.H] * 2, sides, xerr=float(one.H_error), **style)
    ax.set(xlabel=height_label(lattice), ylabel=r"$\Lambda = dS/dH$")
    _legend(ax, pen)


def diagram(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    """Against the longest further axis, with a colour for each of a few values of the others."""
    axes, found = further.further_axes(lattice), lattice.kpz.transitions()
    axis = max(axes, key=axes.__getitem__)
    x, across = lattice[axis].values, lattice.isel({axis: 0})
    shown = further.places(across, families.MOST_CURVES)
    for colour, place in zip(COLOURS, shown, strict=False):
        part = further.result_at(found, place)
        places = np.broadcast_to(x[:, None], part.H.shape)
        for order, (name, style) in ORDERS.items():
            if (chosen := ((part.order.fillna(0) == order) & part.H.notnull()).values).any():
                if len(shown) > 1:
                    name += f", {literal(further.name_of(lattice, place))}"
                    style = style | {"color": colour}
                H, error = part.H.values[chosen], part.H_error.values[chosen]
                style = pen.one_of_several(linestyle="", ms=5, label=name, **style)
                ax.errorbar(places[chosen], H, error, **style)
    # A slice that has no transition keeps its place on the axis, and one in doubt is marked.
    ax.plot(x, 0 * np.arange(x.size), " ", transform=ax.get_xaxis_transform())
    notes = [further.result_at(found, place).search_note.values != "" for place in shown]
    for number, one in enumerate(x[np.any(notes, axis=0)]):
        ax.axvline(one, c="grey", ls=":", lw=0.8, label=None if number else "search incomplete")
    families.label_axis(ax, axis, x)
    ax.set_ylabel(height_label(lattice))
    families.say_left_out(ax, len(shown), across)
    _legend(ax, pen)


def _legend(ax: Axes, pen: Pen) -> None:
    if not ax.containers:
        ax.plot([], [], " ", label=NONE_FOUND)
    pen.legend()
