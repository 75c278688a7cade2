"""The sentences that open a report: the problem that was solved, and what was found."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from catalog.reporting import further_axes, meaning, with_error

#: A sentence gives at most this many digits. The tables have the rest, and the errors.
DIGITS = 4
#: Each kind of start and of domain in words. Any other is given by its kind.
_STARTS = {
    "flat": "flat, h(x,0) = 0",
    "parabola": "as the parabola h(x,0) = x²/L",
    "droplet": "as a droplet, which is an infinitely sharp wedge at x = 0",
    "wedge": "as the wedge h(x,0) = slope · |x|",
    "stationary": "as a stationary random walk with h(0,0) = 0, whose shape adds ∫(∂h/∂x)² dx to S",
    "brownian": "as a random walk with h(0,0) = 0, whose shape adds ∫(∂h/∂x)²/sigma² dx to S",
    "profile": "as a given profile",
}
_DOMAINS = {
    "line": "the infinite line",
    "ring": "a ring",
    "half-line": "the half-line x ≥ 0, with ∂h/∂x = slope at the wall",
}


def problem(lattice: xr.Dataset) -> list[str]:
    """The domain, the start, what H measures, and the values that the study runs over."""
    further = further_axes(lattice)
    domain = _part(lattice.attrs.get("domain", {"kind": "line"}), _DOMAINS, "the domain")
    start = _part(lattice.attrs["initial"], _STARTS, "as the start")
    return [
        f"The interface lies on {domain}.",
        f"It starts {start}.",
        f"H is {'the ' * ('terms' not in lattice.attrs.get('observable', {}))}{meaning(lattice)}.",
        *(f"The study has {_values(lattice[axis], axis)}." for axis in further),
    ]


def findings(stages: Mapping[str, xr.Dataset]) -> list[str]:
    """Only what has been measured. Along further axes, the tables give each slice's numbers."""
    sentences = []
    if (best := stages.get("convergence")) is not None and best.S.notnull().any():
        found = best.H.where(best.S.notnull())
        if further_axes(best):
            sentences.append(f"S was found at {int(found.count()):,} points.")
        else:
            sentences += [f"S was found at {_values(found, 'H')}.", *_of_paths(stages)]
    if (sampled := stages.get("sampled")) is not None and sampled.log_density.notnull().any():
        strengths = sampled.log_density.dropna("epsilon", how="all").epsilon
        lowest = float(sampled.log_density.min())
        sentences.append(f"P(H) was sampled at {_values(strengths, 'ε')}.")
        sentences.append(f"The samples reach down to ln P ≈ {lowest:.0f}.")
    if (simulated := stages.get("simulated")) is not None and (simulated.samples > 0).any():
        sentences += _of_simulation(simulated)
    return [re.sub(r"-(?=\d)", "\N{MINUS SIGN}", sentence) for sentence in sentences]


def _of_paths(stages: Mapping[str, xr.Dataset]) -> Iterator[str]:
    second = stages["cumulants"].sel(n=2)
    if variance := _short(float(second.value), float(second.error)):
        yield f"For weak noise, the variance of H is {variance} ε."
    for side in stages["tails"]["tail"].values:
        tail = stages["tails"].sel(tail=side)
        amplitude, exponent = (
            _short(float(tail[name]), float(tail[f"{name}_error"]))
            for name in ("amplitude", "exponent")
        )
        if amplitude and exponent:
            yield f"The {side} tail of S has exponent {exponent} and amplitude {amplitude}."
    critical = stages.get("transition")
    if critical and (H_c := _short(float(critical.H_c), float(critical.H_c_error))):
        yield f"The optimal path loses its mirror symmetry below H = {H_c}."
    elif changes := stages.get("transitions"):
        heights = map(_short, changes.H.values, changes.H_error.values)
        if listed := " and ".join(filter(None, heights)):
            yield f"The optimal path has a transition at H = {listed}."


def _of_simulation(simulated: xr.Dataset) -> Iterator[str]:
    done = simulated.dropna("epsilon", how="all", subset=["cumulant"])
    yield f"The noisy equation was simulated at {_values(done.epsilon, 'ε')}."
    if done.samples.ndim == 1 and done.epsilon.size:
        last = done.isel(epsilon=-1)
        error = float(last.skewness_error + last.skewness_grid_error)
        if math.isfinite(error):
            skewness = with_error(float(last.skewness), error)
            yield f"At ε = {float(last.epsilon):g}, the skewness of H is {skewness}."


def _part(keys: Mapping[str, Any], words: Mapping[str, str], noun: str) -> str:
    """With each key that has one number. Those that have several are axes, or a table."""
    numbers = [f"{key} = {value:g}" for key, value in keys.items() if type(value) in (int, float)]
    text = words.get(keys["kind"], f"{noun} '{keys['kind']}'")
    return f"{text} ({', '.join(numbers)})" if numbers else text


def _values(values: xr.DataArray, name: str) -> str:
    """Such as "3 values of L, from 0.5 to 8"."""
    low, high = (f"{float(f'{float(end):.{DIGITS}g}'):g}" for end in (values.min(), values.max()))
    count = int(values.count())
    return f"{name} = {low}" if count == 1 else f"{count:,} values of {name}, from {low} to {high}"


def _short(value: float, error: float) -> str:
    """Only the digits whose last is good to about one unit. Empty if there is none."""
    if not abs(value) > error >= 0:
        return ""
    decimals = DIGITS - 1 - math.floor(math.log10(abs(value)))
    if error:
        decimals = min(decimals, math.floor(-math.log10(error)))
    rounded = round(float(value), decimals)
    return f"{rounded:.{max(decimals, 0)}f}" if rounded else ""
