"""Figures of a simulation: its moments from weak noise to long times, and its whole density."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from catalog._analysis.prefactor import has_prefactor
from catalog._analysis.sampled import has_sampling, sampled
from catalog._analysis.simulated import NO_SIMULATION, grid_error_of, has_simulation, simulated
from catalog._dataset import further
from catalog._dataset.attributes import has_paths, named_problem, swept
from catalog._plots import curves, families
from catalog._plots.pen import Draw, Pen
from catalog._plots.probability import BARE, IN_DOUBT, IN_DOUBT_LABEL
from catalog._plots.style import (
    ABOVE,
    COLOURS,
    POINTS_ALONE,
    RED,
    THEORY,
    NothingToDraw,
    having,
    height_label,
    typeset,
)
from kpzsolve import theory, weak_noise

NO_RUN = "no run of the simulation is finished"
#: A bin is drawn if its standard error is below this share of its density: about ten heights.
WORST_ERROR = 0.33
#: With no samples of the tails, ln P is drawn so many times as far down as the simulation reaches.
DEPTH = 3.0
GREEN = COLOURS[2]
#: Each theory's line, by the word that begins its variables' names.
_LINES: dict[str, dict[str, Any]] = {
    "weak": {"color": RED, "label": "weak noise", "linestyle": ":", "linewidth": 1.3},
    "exact": {"color": "grey", "label": "exact", "linewidth": 0.8},
    "long_time": {**THEORY, "label": "long-time limit"},
}


def moment(name: str, lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    """The ``"variance"``, the ``"skewness"`` or the ``"kurtosis"`` against ε."""
    result, key = _finished(lattice).sel(n=2), "cumulant" if name == "variance" else name
    error = result[f"{key}_error"] + result[grid_error_of(key)]
    ax.errorbar(result.epsilon, result[key], error, **pen.only(label="simulated", **POINTS_ALONE))
    ax.set(xscale="log", yscale="log" if name == "variance" else "linear")
    for word in reversed(_LINES):
        if (line := result.get(f"{word}_{key}")) is not None:
            style: dict[str, Any] = {"marker": "_" if line.size == 1 else ""} | _LINES[word]
            if word == "weak" and name != "variance":  # It grows without bound, so sets no limit.
                ax.add_artist(Line2D(result.epsilon.values, line.values, **style))
            else:
                ax.plot(result.epsilon, line, **style)
    title = "excess kurtosis" if name == "kurtosis" else name
    ax.set(xlabel=r"$\epsilon$", ylabel=height_label(lattice, f"{title} of $H$"))
    pen.legend()


def body_and_tails(epsilon: float | None, lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    result = _finished(lattice)
    samples = sampled(lattice) if has_sampling(lattice) else None
    drawn = [] if samples is None else samples.log_density.dropna("epsilon", how="all").epsilon
    have = result.epsilon.values.tolist()
    if epsilon is None:
        epsilon = max(np.intersect1d(have, drawn).tolist() or have)
    elif epsilon not in have:
        listed = ", ".join(f"{one:.12g}" for one in have)
        raise NothingToDraw(f"epsilon = {epsilon!r} is not simulated; the study has {listed}")
    row = result.sel(epsilon=epsilon)
    body = row.isel(bin=(row.density_error < WORST_ERROR * row.density).values)
    if not body.H.size:
        raise NothingToDraw("no bin of the simulation has enough heights")
    error = (body.density_error + body.density_grid_error) / body.density
    style = pen.only(label="simulated", markersize=2, zorder=4, **POINTS_ALONE)
    ax.errorbar(body.H, np.log(body.density), error, **style)
    if samples is not None and epsilon in np.asarray(drawn):
        tails = samples.sel(epsilon=epsilon).dropna(swept(lattice), subset=["log_density"])
        error = (tails.log_density_error + tails.grid_error).fillna(0)
        style = {"fmt": "s", "ms": 4, "mfc": "none", "color": pen.colour}
        ax.errorbar(tails.H, tails.log_density, error, label="sampled", **style)
    else:
        left, bottom, width, height = ax.dataLim.bounds
        corners = (left - width / 2, 0), (left + 1.5 * width, bottom - (DEPTH - 1) * height)
        ax.update_datalim(corners)
    if pen.earlier:  # That study has fixed the limits.
        ax.set_autoscale_on(True)
    ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # The theories' lines are cut off there.
    _laws(lattice, row, ax)
    if has_paths(lattice):
        _weak_noise(lattice, epsilon, ax)
    ax.set(xlabel=height_label(lattice), ylabel=rf"$\ln P(H)$ at $\epsilon$ = {typeset(epsilon)}")
    pen.legend(**ABOVE, ncols=2, columnspacing=1)


def one_slice(draw: Draw, lattice: xr.Dataset, ax: Axes, pen: Pen) -> None:
    """Along further axes: of the slices that have a run, the nearest to the middle."""
    if not has_simulation(lattice):
        raise NothingToDraw(NO_SIMULATION)
    places = further.places(lattice)
    if not (tried := [one for one in places if (lattice.simulation_samples[one] > 0).any()]):
        raise NothingToDraw(NO_RUN)
    families.one_slice(draw, lattice, ax, pen, tried)


def _finished(lattice: xr.Dataset) -> xr.Dataset:
    if not has_simulation(lattice):
        raise NothingToDraw(NO_SIMULATION)
    return having(simulated(lattice), "epsilon", "cumulant", otherwise=NO_RUN)


def _laws(lattice: xr.Dataset, row: xr.Dataset, ax: Axes) -> None:
    """The long-time law is moved to the simulated mean, which approaches its own only slowly."""
    if "exact_density" in row:
        ax.plot(row.H, np.log(row.exact_density.where(row.exact_density > 0)), **_LINES["exact"])
    if "long_time_cumulant" in row and (problem := named_problem(lattice)):
        law, H = theory.long_time_law(float(row.epsilon), problem), np.linspace(*ax.get_xlim(), 200)
        shift = float((row.cumulant - row.long_time_cumulant).sel(n=1))
        name = "Baik–Rains" if problem.is_rough else "Tracy–Widom"
        ax.plot(H, law.logpdf(H - shift), label=f"{name}, moved by {typeset(shift, 2)}", **THEORY)


def _weak_noise(lattice: xr.Dataset, epsilon: float, ax: Axes) -> None:
    """The leading order everywhere, and the next one wherever the expansion holds."""
    best = lattice.kpz.convergence()
    solved = np.isfinite((best.S + best.H).values)
    if solved.sum() < 2:
        return
    H, S = best.H.values[solved], best.S.values[solved]
    line, action = curves.smooth(lattice, H, S)
    ax.plot(line, -action / epsilon, color=GREEN, label=r"weak noise: $-S/\epsilon$ alone", **BARE)
    if not has_prefactor(lattice):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", weak_noise.ExpansionWarning)  # The figure marks doubts.
        weak = lattice.kpz.distribution(epsilon)
    values, in_doubt = weak.log_density.values[solved], weak.note.values[solved] != ""
    if np.isfinite(values).any():
        line, curve = curves.smooth_density(lattice, H, S, values, epsilon)
        ax.plot(line, curve, color=GREEN, linewidth=0.8, label="weak noise, with the prefactor")
    if (marked := np.isfinite(values) & in_doubt).any():
        ax.plot(H[marked], values[marked], color=GREEN, label=IN_DOUBT_LABEL, **IN_DOUBT)
