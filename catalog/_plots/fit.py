"""The figure of a fit: the user's histograms over the simulated ones."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from catalog._dataset.further import spread
from catalog._plots.pen import Pen
from catalog._plots.style import COLOURS, POINTS_ALONE, typeset

#: Each time is drawn this many times lower than the one before it.
SHIFT = 10.0
#: The model is drawn down to the density of this many heights in a bin.
LEAST_COUNT = 0.3


def histograms(result: xr.Dataset, ax: Axes, pen: Pen) -> None:
    if not isinstance(result, xr.Dataset) or "model_density" not in result:
        raise ValueError("this figure needs the result of ds.kpz.fit(heights, times)")
    shown = result.isel(time=spread(result.time.size, len(COLOURS)))
    for place, colour in zip(range(shown.time.size), COLOURS, strict=False):
        row = shown.isel(time=place)
        deviation = np.sqrt(row.model_variance)
        x, factor = (row.height - row.model_mean) / deviation, deviation / SHIFT**place
        label = f"$T$ = {typeset(float(row.time), 3)}"
        if np.isfinite(row.epsilon):
            label += f"\n$\\epsilon$ = {typeset(float(row.epsilon), 2 + int(row.epsilon >= 99.5))}"
        seen = row.density.where(row.density > 0)
        # A bar of ±√n about one height would reach zero, so it is drawn about ln n.
        ratio = np.exp(row.density_error / seen)
        bars = [factor * seen * (1 - 1 / ratio), factor * seen * (ratio - 1)]
        style = pen.one_of_several(color=colour, linewidth=0.6, **POINTS_ALONE)
        ax.errorbar(x, factor * seen, np.array(bars), **style)
        expected = row.model_density * row.samples * (row.height[1] - row.height[0])
        curve = (factor * row.model_density).where(expected > LEAST_COUNT)
        ax.plot(x, curve, "--" if row.is_extrapolated else "-", color=style["color"], linewidth=0.9)
        ax.plot([], [], label=label, **style)
    for line, words in (("-", "simulated"), ("--", "extrapolated")):
        if (shown.is_extrapolated == (line == "--")).any():
            ax.plot([], [], line, color="grey", linewidth=0.9, label=words)
    quality = f"$\\chi^2$ = {typeset(float(result.chi_squared), 3)}"
    ax.set(
        yscale="log",
        xlabel="(height $-$ fitted mean) / fitted standard deviation",
        ylabel=f"density, each time {SHIFT:g} times lower",
        title=f"{quality} for {int(result.degrees_of_freedom)} degrees of freedom",
    )
    pen.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5, handletextpad=0.4)
