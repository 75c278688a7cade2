"""Figures of the lattice itself: how far each grid is from the limit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch

from catalog._analysis.convergence import converged, with_axes
from catalog._plots.style import COLOURS, ORANGE, RED, NothingToDraw, typeset
from kpzsolve._cell import Status

#: Errors are drawn no lower than this, which is rounding.
FLOOR = 1e-15
MOST_TICKS = 9
#: The cells that have no error to show.
BLANKS = {
    Status.PENDING: ("pending", "white"),
    Status.CONVERGED: ("error unknown", "lightgrey"),
    Status.NOT_CONVERGED: ("not converged", ORANGE),
    Status.FAILED: ("failed", RED),
}


def convergence(lattice: xr.Dataset, ax: Axes) -> None:
    errors = _errors(lattice).dropna("Lambda", thresh=2)
    errors = errors.drop_sel(Lambda=0, errors="ignore")
    if not errors.size:
        raise NothingToDraw("no Lambda has an error yet; that takes three grids")
    for colour, row in zip(COLOURS, _spread(errors.Lambda.size, len(COLOURS)), strict=False):
        line = errors.isel(Lambda=row).dropna("resolution")
        label = rf"$\Lambda$ = {typeset(float(line.Lambda))}"
        ax.loglog(line.resolution, line, "o-", linewidth=1, color=colour, label=label)
    ticks = errors.resolution.values[_spread(errors.resolution.size, MOST_TICKS)]
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="resolution", ylabel="relative error of $S$")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)


def lattice(lattice: xr.Dataset, ax: Axes) -> None:
    errors = _errors(lattice)
    status = with_axes(lattice.get("status", lattice.S.notnull())).astype(int)
    blank = ListedColormap([colour for _, colour in BLANKS.values()])
    ax.pcolormesh(status.T, cmap=blank, vmin=-0.5, vmax=len(BLANKS) - 0.5, rasterized=True)
    if (inexact := errors.drop_sel(Lambda=0, errors="ignore")).notnull().any():
        norm = LogNorm(float(inexact.min()) / 2, float(inexact.max()) * 2)
        mesh = ax.pcolormesh(errors.T, norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="relative error of $S$")
    for axis, values in ((ax.xaxis, errors.Lambda.values), (ax.yaxis, errors.resolution.values)):
        shown = _spread(values.size, MOST_TICKS)
        axis.set_ticks(shown + 0.5, [typeset(value) for value in values[shown]])
    ax.tick_params("x", labelrotation=45, labelsize=9)
    ax.set(xlabel=r"$\Lambda$", ylabel="resolution")
    keys = [
        Patch(label=BLANKS[code][0], facecolor=BLANKS[code][1], edgecolor="grey")
        for code in np.unique(status.values[errors.isnull().values])
    ]
    if keys:
        ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _errors(lattice: xr.Dataset) -> xr.DataArray:
    """Each cell's distance from the best estimate, or that estimate's own error if it is more."""
    best = lattice.kpz.convergence()
    distance = np.maximum(abs(converged(lattice, "S") - best.S), best.S_error)
    return (distance / best.S.where(best.S > 0, 1)).clip(min=FLOOR)


def _spread(size: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
