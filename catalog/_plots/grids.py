"""Figures of the lattice itself: how far each grid is from the limit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch

from catalog._dataset.attributes import swept
from catalog._dataset.further import further_axes, spread
from catalog._dataset.grids import converged, is_adaptive, with_axes
from catalog._plots.pen import Pen
from catalog._plots.style import ABOVE, JOINED, ORANGE, RED, NothingToDraw, rows, symbol, typeset
from kpzsolve.quantities import Status

#: Distances are drawn no lower than this, which is rounding.
FLOOR = 1e-15
MOST_TICKS = 9
DISTANCE = r"$|S\,/\,S_\mathrm{best} - 1|$"
#: In place of a status: the cell is the best estimate, so nothing finer measures it.
BEST = len(Status)
#: The cells that have no distance to show.
BLANKS = {
    Status.PENDING: ("pending", "white"),
    Status.CONVERGED: ("error unknown", "lightgrey"),
    Status.NOT_CONVERGED: ("not converged", ORANGE),
    Status.FAILED: ("failed", RED),
    BEST: ("the best estimate", "dimgrey"),
}
#: The same, from the most harmless to the most severe.
BY_SEVERITY = (BEST, Status.CONVERGED, Status.PENDING, Status.NOT_CONVERGED, Status.FAILED)


def convergence(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    errors, _ = _distances(lattice)
    errors = _inexact(lattice, errors).dropna(swept(lattice), thresh=2)
    if not errors.size:
        raise NothingToDraw(f"no {swept(lattice)} has an error yet; that takes three grids")
    drawn = set[int]()
    for row, style in rows(errors.to_dataset(name="distance"), swept(lattice)):
        line = row.distance.dropna("resolution")
        ax.loglog(line.resolution, line, **pen.one_of_several(**JOINED, **style))
        drawn.update(line.resolution.values)
    if is_adaptive(lattice):  # The error falls exponentially with the degree.
        ax.set_xscale("linear")
    ticks = np.array(sorted(drawn))[spread(len(drawn), MOST_TICKS)]
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlabel=_resolution_label(lattice), ylabel=DISTANCE)
    pen.legend(**ABOVE, ncols=3, columnspacing=1)


def lattice(lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    errors, is_best = _distances(lattice)
    status = with_axes(lattice.get("status", lattice.S.notnull())).fillna(Status.PENDING)
    status = status.astype(int).where(~is_best, BEST)
    if further := list(further_axes(lattice)):
        # Over the slices, a cell with no distance is shown first, and the worst of those.
        severity = status.copy(data=np.argsort(BY_SEVERITY)[status.values]).where(
            errors.isnull(), 0
        )
        worst = severity.max(further)
        status = worst.copy(data=np.array(BY_SEVERITY)[worst.values])
        errors = errors.max(further).where(worst == 0)
    blank = ListedColormap([colour for _, colour in BLANKS.values()])
    ax.pcolormesh(status.T, cmap=blank, vmin=-0.5, vmax=len(BLANKS) - 0.5, rasterized=True)
    if (inexact := _inexact(lattice, errors)).notnull().any():
        norm = LogNorm(float(inexact.min()) / 2, float(inexact.max()) * 2)
        mesh = ax.pcolormesh(errors.T, norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=DISTANCE)
    for axis, name in ((ax.xaxis, swept(lattice)), (ax.yaxis, "resolution")):
        values = errors[name].values
        shown = spread(values.size, MOST_TICKS)
        axis.set_ticks(shown + 0.5, [_tick_label(value) for value in values[shown]])
    ax.tick_params("x", labelrotation=45, labelsize=9)
    for label in ax.get_xticklabels():  # A slanted label ends at its tick.
        label.set(horizontalalignment="right", rotation_mode="anchor")
    ax.set(xlabel=symbol(swept(lattice)), ylabel=_resolution_label(lattice))
    keys = [
        Patch(label=BLANKS[code][0], facecolor=BLANKS[code][1], edgecolor="grey")
        for code in np.unique(status.values[errors.isnull().values])
    ]
    if keys:
        ax.legend(handles=keys, **ABOVE, ncols=2)


def _tick_label(value: float) -> str:
    """Plain text unless it needs a power of ten, since formulas are slow to set."""
    text = f"{float(f'{value:.4g}'):g}"
    return typeset(value) if "e" in text else text.replace("-", "\N{MINUS SIGN}")


def _inexact(lattice: xr.Dataset, errors: xr.DataArray) -> xr.DataArray:
    """Without Lambda = 0, where every grid is exact."""
    return errors.drop_sel(Lambda=0, errors="ignore") if swept(lattice) == "Lambda" else errors


def _resolution_label(lattice: xr.Dataset) -> str:
    return "resolution (polynomial degree)" if is_adaptive(lattice) else "resolution"


def _distances(lattice: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each cell's relative distance from the best estimate, and whether it is that estimate.

    Such a cell has no distance: zero would overstate its accuracy, and its error bar, which is
    made from the coarser grids' gaps, would look as if convergence had stopped. Nor has any cell of
    a Lambda with no error bar.
    """
    best = lattice.kpz.convergence()
    S = converged(lattice, "S").where(best.S_error.notnull())
    finest = S.resolution.where(S.notnull(), 0).max("resolution")
    is_best = (best.S == S) & (S.resolution == finest)
    distance = abs(S - best.S) / best.S.where(best.S > 0, 1)
    return distance.clip(min=FLOOR).where(~is_best), is_best.transpose(*S.dims)
