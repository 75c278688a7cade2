"""The fit stage: height = offset + velocity T - scale H, where H is ours at ε = √(T/t*).

``fit_data`` reduces the user's data, ``crossover`` interpolates the simulation, and ``fit_scan``
finds χ² for every t*. This module says what the result fixes, and what it does not.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from catalog._analysis.crossover import FEWEST_EPSILONS, Crossover
from catalog._analysis.fit_data import Heights
from catalog._analysis.fit_scan import (
    ALLOWED,
    OFFSET,
    SEEN,
    SPREADING,
    VELOCITY,
    Estimates,
    Scan,
    scan,
)
from catalog._analysis.simulated import simulated
from catalog._dataset.attributes import is_joined, named_problem
from catalog._dataset.further import titled
from kpzsolve import Droplet, HalfLine, Height, Line, Problem
from kpzsolve.arrays import Array

#: Below this p-value the model is held not to describe the heights.
POOR = 1e-3
#: The edges of the histograms, in the model's standard deviations from its mean.
EDGES = np.linspace(-6, 6, 37)
#: The constants that have an error.
CONSTANTS = {
    "scale": "ν/λ, with its sign",
    "crossover_time": "the time at which ε is 1",
    "velocity": "velocity of Itô's moving frame",
    "offset": "height at time 0",
    "scale_magnitude": "|ν/λ|",
    "short_time_amplitude": "scale²/√crossover_time, which is D/√ν",
    "long_time_amplitude": "|scale|³/crossover_time, which is |λ|D²/ν²",
    "long_time_velocity": "velocity - scale/(384 crossover_time), that of the mean at long times",
    "spreading": "factor of ln(T/crossover_time) in a droplet's height",
}
_TITLES = CONSTANTS | {
    "sign": "sign of λ",
    "crossover_time_low": "crossover_time is above this, by three standard deviations",
    "crossover_time_high": "crossover_time is below this, by three standard deviations",
    "chi_squared": "χ² of the means, the variances and the skewnesses",
    "degrees_of_freedom": "the value that χ² should have",
    "p_value": "chance of so large a χ² if the model holds",
    "note": "what the data leave open, and what to beware of",
    "time": "the time T",
    "samples": "number of heights",
    "epsilon": "ε at this time",
    "height": "centre of the bin",
    "density": "density of the heights in the bin",
    "model_density": "the same by the fitted model",
    "is_extrapolated": "whether the best fit has this time outside the study's range of ε",
}
_STATISTICS = ("mean", "variance", "skewness")
_TITLES |= {name: f"{name} of the heights" for name in _STATISTICS}
_TITLES |= {f"model_{name}": f"{name} by the fitted model" for name in _STATISTICS}


def fit(lattice: xr.Dataset, heights: Any, times: Any) -> xr.Dataset:
    ours, problem = _study(lattice)
    spreads = problem.initial.age == Droplet().age
    data, crossover = Heights.of(heights, times, 2 + spreads), Crossover.of(ours, problem)
    found, notes = scan(data, crossover, spreads), []
    chi_squared, freedom = found.chi_squared.min(), data.statistics.size - 4 - spreads
    if (p_value := chdtrc(freedom, chi_squared)) < POOR:
        notes.append(
            f"The model does not describe these heights: χ² is {chi_squared:.4g} for {freedom} "
            "degrees of freedom. The errors are widened to match, but the constants may mean "
            "nothing. Check the start, the origin of time, and any noise of measurement."
        )
        warnings.warn(notes[0], stacklevel=3)
        factor = chi_squared / freedom
        found = scan(replace(data, covariance=factor * data.covariance), crossover, spreads)
    values, doubts = _constants(found, data.times, crossover.reach, spreads)
    epsilon = np.sqrt(data.times / np.exp(found.log_time[found.best]))
    is_outside = (epsilon < crossover.reach[0]) | (epsilon > crossover.reach[1])
    is_fixed = math.isfinite(values["crossover_time"])
    if is_fixed and is_outside.any():
        doubts.append(
            f"The times run from ε = {epsilon[0]:.3g} to {epsilon[-1]:.3g}, and the study from "
            f"{crossover.reach[0]:g} to {crossover.reach[1]:g}. Beyond it the law is extrapolated, "
            "and the errors count that."
        )
    values |= {"chi_squared": chi_squared, "degrees_of_freedom": freedom, "p_value": p_value}
    values["note"] = " ".join([*notes, *doubts, *data.notes])
    each_time = _statistics(data, found.statistics[found.best])
    each_time |= {"epsilon": epsilon if is_fixed else np.nan * epsilon}
    histograms = _histograms(data, each_time, ours, epsilon, found.sign[found.best])
    variables = titled([], values, _TITLES) | titled(["time", "bin"], histograms, _TITLES)
    each_time |= {"time": data.times, "is_extrapolated": is_outside}
    return xr.Dataset(variables | titled(["time"], each_time, _TITLES)).set_coords("height")


def _study(lattice: xr.Dataset) -> tuple[xr.Dataset, Problem]:
    """The finished part of the simulated stage, and its problem."""
    ours = simulated(lattice)
    if further := sorted(map(str, {*ours.skewness.dims} - {"epsilon"})):
        raise ValueError(f"the study has several values of {further[0]}; choose one with sel")
    if not (problem := None if is_joined(lattice) else named_problem(lattice)):
        raise ValueError("the dataset does not name one problem, so it cannot be fitted")
    start = problem.initial
    has_no_length = start.is_flat or start.age == Droplet().age or problem.is_rough
    if not (has_no_length and problem.domain in (Line(), HalfLine(0))):
        raise ValueError(
            f"{problem} has a length of its own, so its values of ε are not one interface at "
            "several times; fit a flat, droplet or Brownian start, on the line or at a level wall"
        )
    if problem.observable != Height():
        raise ValueError(f"the fit needs a study of h(0,1), and this is of {problem.observable}")
    ours = ours.dropna("epsilon", subset=["skewness"]).sortby("epsilon")
    if ours.epsilon.size < FEWEST_EPSILONS:
        raise ValueError(
            f"the fit needs at least {FEWEST_EPSILONS} simulated values of epsilon, and the study "
            f"has {ours.epsilon.size}; `kpz run times` has enough"
        )
    return ours, problem


def _constants(
    found: Scan, times: Array, reach: tuple[float, float], spreads: bool
) -> tuple[dict[str, Any], list[str]]:
    """The constants with their errors, NaN for those that the data leave open; and why they do."""
    allowed = found.distance <= ALLOWED
    log_times, signs = found.log_time[allowed], np.unique(found.sign[allowed])
    low = 0 if log_times.min() == found.log_time.min() else math.exp(log_times.min())
    high = math.inf if log_times.max() == found.log_time.max() else math.exp(log_times.max())
    unfixed, notes = set[str](), []
    crossing = {"scale", "scale_magnitude", "crossover_time", *["offset"] * spreads}
    possible = np.exp(found.log_time[found.distance <= SEEN])
    if possible.min() * reach[1] ** 2 < times[0]:
        unfixed |= crossing | {"velocity", "short_time_amplitude"}
        notes.append(
            f"Every time may be long, with ε above the study's greatest, {reach[1]:g}. So scale, "
            "crossover_time and velocity are not fixed apart; add earlier times or more samples."
        )
    if possible.max() * reach[0] ** 2 > times[-1]:
        unfixed |= crossing | {"long_time_amplitude"}
        notes.append(
            f"Every time may be short, with ε below the study's least, {reach[0]:g}. So scale and "
            "crossover_time are not fixed apart; add later times or more samples."
        )
    if len(notes) == 2:
        notes = [
            "The data do not show whether the times are short or long, so scale, crossover_time "
            "and velocity are not fixed; add earlier and later times, or more samples."
        ]
    # Where t* is open, χ² is so far from a parabola that the errors must look further out.
    of = Estimates(found, (2, SEEN) if unfixed else (2,))
    magnitude, error = of.product(1, 0)
    estimates = {
        "scale": (found.sign[found.best] * magnitude, error),
        "crossover_time": of.product(0, 1),
        "velocity": of.velocity(),
        "offset": of.linear(OFFSET),
        "scale_magnitude": (magnitude, error),
        "short_time_amplitude": of.product(2, -1 / 2),
        "long_time_amplitude": of.product(3, -1),
        "long_time_velocity": of.linear(VELOCITY),
    } | ({"spreading": of.linear(SPREADING)} if spreads else {})
    if signs.size > 1:
        unfixed.add("scale")
        notes.append("The sign of scale is not fixed, since the skewness is not resolved.")
    values = dict[str, Any]()
    for name, pair in estimates.items():
        values[name], values[f"{name}_error"] = (math.nan,) * 2 if name in unfixed else pair
    sign = signs[0] if signs.size == 1 else math.nan
    return values | {"sign": sign, "crossover_time_low": low, "crossover_time_high": high}, notes


def _statistics(data: Heights, model: Array) -> dict[str, Array]:
    errors = np.sqrt(np.diag(data.covariance)).reshape(model.shape)
    found = {"samples": np.isfinite(data.values).sum(1)}
    for name, value, error, ours in zip(_STATISTICS, data.statistics, errors, model, strict=True):
        if name == "variance":
            value, error, ours = np.exp(value), np.exp(value) * error, np.exp(ours)
        found |= {name: value, f"{name}_error": error, f"model_{name}": ours}
    return found


def _histograms(
    data: Heights, each_time: dict[str, Array], ours: xr.Dataset, epsilon: Array, sign: float
) -> dict[str, Array]:
    """The model's has its own mean and variance, and a shape between the nearest simulated ones."""
    mean, variance = (ours.cumulant.sel(n=n).values[:, None] for n in (1, 2))
    centres = ours.H.values
    width = centres[:, 1:2] - centres[:, :1]
    tops, below = (centres + width / 2 - mean) / np.sqrt(variance), ours.density.values * width
    shapes = [np.interp(EDGES, *one) for one in zip(tops, below.cumsum(1), strict=True)]
    logs = np.log(epsilon), np.log(ours.epsilon.values)
    shares = np.transpose([np.interp(*logs, one) for one in np.diff(shapes).T])
    deviation = np.sqrt(each_time["model_variance"])[:, None]
    edges = each_time["model_mean"][:, None] + deviation * EDGES
    counts = np.array([np.histogram(*one)[0] for one in zip(data.values, edges, strict=True)])
    each = 1 / (each_time["samples"][:, None] * np.diff(edges))
    return {
        "height": (edges[:, 1:] + edges[:, :-1]) / 2,
        "density": counts * each,
        "density_error": np.sqrt(np.maximum(counts, 1)) * each,
        "model_density": shares[:, :: -int(sign)] / np.diff(edges),
    }
