"""``ds.kpz.plot``: the figures, on any axes or as files."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import matplotlib as mpl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from catalog import disk
from catalog._plots import curves, grids, histories
from catalog._plots.style import PANEL, STYLE, NothingToDraw

#: The values of Lambda in the paper's Figs. 2 and 3.
PAPER = {"positive": 1000.0, "negative": -100.0}
FORMATS = ("png", "pdf")


class Plots:
    """Each figure draws on ``ax``, or on a new pyplot figure, and returns the axes.

    It raises ValueError if the study holds nothing for it. Theory is dashed, and is drawn only
    where it is that of the study's own start.
    """

    def __init__(self, lattice: xr.Dataset) -> None:
        self._lattice = lattice

    def action(self, ax: Axes | None = None) -> Axes:
        """S against H, with insets for small and for large |H|: the paper's Fig. 1."""
        return self._draw(curves.action, ax)

    def exponents(self, ax: Axes | None = None) -> Axes:
        """The local exponent along each tail, and its fitted limit."""
        return self._draw(curves.exponents, ax)

    def transition(self, ax: Axes | None = None) -> Axes:
        """The order parameter of a stationary start, against H."""
        return self._draw(curves.transition, ax)

    def height(self, Lambda: float | None = None, ax: Axes | None = None) -> Axes:
        """h(x,t) on the finest grid, as in the paper's Figs. 2a and 3a."""
        return self._draw(partial(histories.height, Lambda=self._or_typical(Lambda)), ax)

    def noise(self, Lambda: float | None = None, ax: Axes | None = None) -> Axes:
        """rho(x,t) on the finest grid, as in the paper's Figs. 2b and 3b."""
        return self._draw(partial(histories.noise, Lambda=self._or_typical(Lambda)), ax)

    def convergence(self, ax: Axes | None = None) -> Axes:
        """Each grid's distance from the best estimate of S, for a few values of Lambda."""
        return self._draw(grids.convergence, ax)

    def lattice(self, ax: Axes | None = None) -> Axes:
        """A map of every cell's status and error."""
        return self._draw(grids.lattice, ax)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        on_error: Callable[[str, Exception], None] | None = None,
    ) -> list[str]:
        """Write each figure that the study has data for as PNG and PDF. Returns their names.

        The files are the same whatever your matplotlib settings. A figure that cannot be drawn is
        left out with a warning, and one that cannot be written raises OSError. With ``on_error``,
        that is called instead, with the figure's name and the error.
        """

        def history(side: str, field: Callable[[float, Axes], Axes], ax: Axes) -> Axes:
            return field(histories.nearest(self._lattice, [PAPER[side]]), ax)

        figures: dict[str, list[Callable[[Axes], Axes]]] = {
            "action": [self.action],
            "exponents": [self.exponents],
            "transition": [self.transition],
            **{
                f"history_{side}": [partial(history, side, f) for f in (self.height, self.noise)]
                for side in PAPER
            },
            "convergence": [self.convergence],
            "lattice": [self.lattice],
        }
        Path(folder).mkdir(parents=True, exist_ok=True)
        saved = []
        for name, panels in figures.items():
            files = [Path(folder, f"{name}.{suffix}") for suffix in FORMATS]
            try:
                _save(files, panels)
            except Exception as error:
                for file in files:  # An older figure would pass for one of these data.
                    with suppress(OSError):
                        file.unlink()
                if not isinstance(error, NothingToDraw):
                    (on_error or _warn)(name, error)
            else:
                saved.append(name)
        return saved

    def _or_typical(self, Lambda: float | None) -> float:
        return histories.nearest(self._lattice, list(PAPER.values())) if Lambda is None else Lambda

    def _draw(self, draw: Callable[[xr.Dataset, Axes], None], ax: Axes | None) -> Axes:
        with mpl.rc_context(STYLE):
            if ax is None:
                from matplotlib import pyplot  # It chooses a back end, which files do not need.

                ax = pyplot.figure(figsize=PANEL, layout="constrained").add_subplot()
            draw(self._lattice, ax)
        return ax


def _save(files: list[Path], panels: list[Callable[[Axes], Axes]]) -> None:
    # Files need no back end, and rc_context would not give the user's back.
    defaults = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with mpl.rc_context(defaults | STYLE):
        figure = Figure(figsize=(PANEL[0] * len(panels), PANEL[1]), layout="constrained")
        for place, draw in enumerate(panels, 1):
            draw(figure.add_subplot(1, len(panels), place))
        for file in files:
            with disk.replacing(file) as draft:
                figure.savefig(draft)
            figure.set_layout_engine("none")  # Laying out again would only take time.


def _warn(name: str, error: Exception) -> None:
    if isinstance(error, OSError):
        raise error
    warnings.warn(f"the figure {name!r} could not be drawn: {error!r}", stacklevel=3)
