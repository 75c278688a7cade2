"""``ds.kpz.plot``: the figures, on any axes or as files."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from catalog import disk
from catalog._analysis.transitions import is_worth_searching
from catalog._dataset.attributes import NO_PATHS, has_paths
from catalog._dataset.further import further_axes
from catalog._output.figure_files import FORMATS, NAMES, SIGNATURE, is_signed
from catalog._plots import (
    curves,
    families,
    grids,
    histories,
    phases,
    probability,
    sampling,
    simulation,
)
from catalog._plots.fit import histograms
from catalog._plots.pen import Draw, Pen
from catalog._plots.style import PANEL, STYLE, NothingToDraw
from catalog._plots.two_cores import Renderer


class Plots:
    """Each figure draws on ``ax``, or on a new pyplot figure, and returns the axes.

    It raises ValueError if the study holds nothing for it. Theory is dashed, and is drawn only
    where it is that of the study's own problem. Along further axes, a figure shows a few slices,
    or one, and says which; choose others with ``sel``.

    Further keywords are those of a Matplotlib line, such as ``label``, ``color``, ``linestyle`` and
    ``marker``. They apply to the study's own curves, and not to the theory. Where colours stand for
    times or for values of ε, ``label`` adds one entry to the legend for the whole study.

    To compare studies, draw each on the same ``ax`` with its own ``label``. Each then gets another
    line and marker, and another colour if it has a single curve. Insets are removed.
    """

    def __init__(self, lattice: xr.Dataset) -> None:
        self._lattice = lattice

    def action(self, ax: Axes | None = None, *, insets: bool = True, **style: Any) -> Axes:
        """S against H, with ``insets`` for small and for large |H|: the paper's Fig. 1.

        Several studies on the same axes are named in a legend, and are shown over the range of H
        that they share. ``ax.set_xlim`` and ``ax.set_ylim`` show more.
        """
        return self._draw(partial(curves.action, insets=insets), ax, style, families.action)

    def exponents(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The local exponent along each tail, and its fitted limit."""
        return self._draw(curves.exponents, ax, style, families.exponents)

    def prefactor(self, ax: Axes | None = None, **style: Any) -> Axes:
        """F against Lambda, with its exact curve and its limits where they are known."""
        return self._draw(probability.prefactor, ax, style, families.prefactor)

    def distribution(
        self, epsilon: ArrayLike = probability.EPSILONS, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """ln P(H) at each ``epsilon``, with the Gaussian and the bare -S/ε at the greatest."""
        return self._draw(partial(probability.distribution, epsilon), ax, style)

    def sampled(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The sampled P(H) at up to six values of ε, with the weak-noise curves over it."""
        return self._draw(sampling.density, ax, style)

    def gap(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The sampled ln P(H) less the weak-noise one, against ε, at up to six values of Lambda.

        With a single ε, it is drawn against H.
        """
        return self._draw(sampling.gap, ax, style)

    def fit(
        self,
        result: xr.Dataset,
        ax: Axes | None = None,
        *,
        file: str | os.PathLike[str] = "",
        **style: Any,
    ) -> Axes:
        """Your histograms over ours, from the result of ``ds.kpz.fit``, at up to six times.

        With a ``file``, the figure is also written, in the format of its suffix.
        """
        with mpl.rc_context(STYLE):
            if file and ax is None:
                ax = Figure((1.2 * PANEL[0], 1.2 * PANEL[1]), layout="constrained").add_subplot()
            ax = Plots(result)._draw(histograms, ax, style)
            if file:
                cast(Figure, ax.figure).savefig(file)
        return ax

    def variance(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The simulated variance of H against ε, between its weak-noise and long-time limits."""
        return self._draw_simulation(partial(simulation.moment, "variance"), ax, style)

    def skewness(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The same for the skewness."""
        return self._draw_simulation(partial(simulation.moment, "skewness"), ax, style)

    def kurtosis(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The same for the excess kurtosis."""
        return self._draw_simulation(partial(simulation.moment, "kurtosis"), ax, style)

    def body_and_tails(
        self, epsilon: float | None = None, ax: Axes | None = None, **style: Any
    ) -> Axes:
        """ln P(H) at one simulated ε, with any sampled and weak-noise tails and long-time law.

        By default ``epsilon`` is the greatest that is sampled too, or else the greatest of all.
        """
        return self._draw_simulation(partial(simulation.body_and_tails, epsilon), ax, style)

    def transition(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The order parameter of a stationary start against H, with its fitted curve.

        That curve is H = H_c + a Δ² + b Δ⁴ + c Δ⁶ in the order parameter Δ, with the H_c of
        ``ds.kpz.transition()``.
        """
        return self._draw(curves.transition, ax, style, families.transition)

    def transitions(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Each transition on the curve Lambda(H); or along a further axis, the phase diagram."""
        return self._draw(phases.on_curve, ax, style, phases.diagram)

    def amplitude(self, ax: Axes | None = None, **style: Any) -> Axes:
        """The positive tail's amplitude along a further axis, such as a parabola's L."""
        return self._draw(families.amplitude, ax, style, families.amplitude)

    def height(
        self,
        Lambda: float | None = None,
        ax: Axes | None = None,
        *,
        H: float | None = None,
        **style: Any,
    ) -> Axes:
        """h(x,t) on the finest grid, as in the paper's Figs. 2a and 3a.

        In a study over H, choose the history by ``H``. The start h(x,0) is drawn too, unless it is
        level or as sharp as a droplet. For a random start it is the optimal one.
        """
        return self._draw(partial(histories.draw, histories.height, Lambda=Lambda, H=H), ax, style)

    def noise(
        self,
        Lambda: float | None = None,
        ax: Axes | None = None,
        *,
        H: float | None = None,
        **style: Any,
    ) -> Axes:
        """rho(x,t) on the finest grid, as in the paper's Figs. 2b and 3b."""
        return self._draw(partial(histories.draw, histories.noise, Lambda=Lambda, H=H), ax, style)

    def convergence(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Each grid's distance from the best estimate of S, for a few values of Lambda."""
        return self._draw(grids.convergence, ax, style)

    def lattice(self, ax: Axes | None = None) -> Axes:
        """A map of every cell's status and error."""
        return self._draw(grids.lattice, ax, {}, families.lattice)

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
        Path(folder).mkdir(parents=True, exist_ok=True)
        saved = []
        for name, contents in self._rendered().items():
            files = [Path(folder, f"{name}.{suffix}") for suffix in FORMATS]
            try:
                if isinstance(contents, Exception):
                    raise contents
                for file in files:
                    with disk.replacing(file) as draft:
                        draft.write_bytes(contents[file.suffix[1:]])
            except Exception as error:
                for file in files:  # An older figure could be mistaken for one of these data.
                    with suppress(OSError):
                        if not isinstance(error, NothingToDraw) or is_signed(file):
                            file.unlink()
                if not isinstance(error, NothingToDraw):
                    (on_error or _warn)(name, error)
            else:
                saved.append(name)
        return saved

    def _rendered(self) -> dict[str, dict[str, bytes] | Exception]:
        """Each figure's files by their suffix, or why it has none."""
        # Files need no back end, and rc_context would not restore the user's.
        defaults = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault}
        del defaults["backend"]
        style = defaults | STYLE
        metadata = {suffix: {key: SIGNATURE} for suffix, key in FORMATS.items()}
        figures, outcomes = {}, dict.fromkeys(NAMES, Exception())
        with Renderer(style, metadata) as renderer, mpl.rc_context(style):
            for name in NAMES:
                try:
                    figures[name] = self._figure(name)
                except Exception as error:
                    outcomes[name] = error
            return outcomes | renderer.files(figures)

    def _figure(self, name: str) -> Figure:
        """A saved figure. That of a history has two panels, and any other is the method's."""
        if name == "transitions" and not (
            has_paths(self._lattice)
            and is_worth_searching(self._lattice)
            and self._lattice.kpz.transitions().H.size
        ):
            raise NothingToDraw(phases.NONE_FOUND)
        is_history, side = name.startswith("history_"), name.removeprefix("history_")
        size = PANEL[0] * (2 if is_history else 1), PANEL[1]
        figure = Figure(size, STYLE["savefig.dpi"], layout="constrained")
        if is_history:
            for place, field in enumerate((histories.height, histories.noise), 1):
                draw = partial(histories.draw, field, sides=[side])
                self._draw(draw, figure.add_subplot(1, 2, place), {})
        else:
            getattr(self, name)(ax=figure.add_subplot())
        return figure

    def _draw(
        self, draw: Draw, ax: Axes | None, style: dict[str, Any], family: Draw | None = None
    ) -> Axes:
        """``family`` draws along further axes. Without one, ``draw`` gets a single slice."""
        if not has_paths(self._lattice):
            raise NothingToDraw(NO_PATHS)
        if further_axes(self._lattice):
            draw = family or partial(families.one_slice, draw)
        return self._on_axes(draw, ax, style)

    def _draw_simulation(self, draw: Draw, ax: Axes | None, style: dict[str, Any]) -> Axes:
        is_family = bool(further_axes(self._lattice))
        return self._on_axes(partial(simulation.one_slice, draw) if is_family else draw, ax, style)

    def _on_axes(self, draw: Draw, ax: Axes | None, style: dict[str, Any]) -> Axes:
        with mpl.rc_context(STYLE):
            if ax is None:
                from matplotlib import pyplot  # It chooses a back end, which files do not need.

                ax = pyplot.figure(figsize=PANEL, layout="constrained").add_subplot()
            draw(self._lattice, ax, pen := Pen(ax, style))
            pen.finish()
        return ax


def _warn(name: str, error: Exception) -> None:
    if isinstance(error, OSError):
        raise error
    warnings.warn(f"the figure {name!r} could not be drawn: {error!r}", stacklevel=3)
