"""The simulated stage as a table: four moments at each ε, and any theory beside them."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from catalog.reporting import with_error

#: Along further axes, the table has at most this many slices.
MOST_SLICES = 9
#: Each column's variable, and the order of the cumulant if it is one.
COLUMNS = {
    "mean": ("cumulant", 1),
    "variance": ("cumulant", 2),
    "skewness": ("skewness", 1),
    "excess kurtosis": ("kurtosis", 1),
}


def table(simulated: xr.Dataset) -> list[list[str]]:
    """Its first row is the heading. Each limit stands at the end of the range where it holds."""
    further = [str(axis) for axis in simulated.samples.dims[:-1]]
    rows = [[*further, "epsilon", "", *COLUMNS]]
    for place in itertools.islice(np.ndindex(simulated.samples.shape[:-1]), MOST_SLICES):
        part = simulated.isel(dict(zip(further, place, strict=True)))
        labels = [f"{part[axis].item():g}" for axis in further]
        rows += [[*labels, *row] for row in _rows(part)]
    return rows


def summary(simulated: xr.Dataset) -> str:
    """A few sentences that go with the table."""
    done, slices = int((simulated.samples > 0).sum()), math.prod(simulated.samples.shape[:-1])
    sentences = [
        f"Simulated points: {done:,} of {simulated.samples.size:,} have heights.",
        "Each error is one standard error plus the bias that the lattice may leave.",
    ]
    if slices > MOST_SLICES:
        sentences.append(f"These are {MOST_SLICES} of {slices:,} slices; analysis.zarr has all.")
    return " ".join(sentences)


def _rows(part: xr.Dataset) -> Iterator[list[str]]:
    last = part.sizes["epsilon"] - 1
    for index in range(last + 1):
        point = part.isel(epsilon=index)
        epsilon = f"{float(point.epsilon):.6g}"
        if index == 0:
            yield from _theory(point, "weak", [epsilon, "weak noise"])
        measured = [_measured(point.sel(n=n), name) for name, n in COLUMNS.values()]
        yield [epsilon, f"{int(point.samples):,} samples", *measured]
        yield from _theory(point, "exact", [epsilon, "exact"])
        if index == last:
            yield from _theory(point, "long_time", [epsilon, "long-time limit"])


def _measured(point: xr.Dataset, name: str) -> str:
    bias = point.get(f"{name}_grid_error", point.grid_error)
    return with_error(float(point[name]), float(point[f"{name}_error"] + bias))


def _theory(point: xr.Dataset, word: str, labels: list[str]) -> Iterator[list[str]]:
    """One row, or none if the problem has no such theory."""
    values = [float(point.sel(n=n).get(f"{word}_{name}", math.nan)) for name, n in COLUMNS.values()]
    if np.isfinite(values).any():
        yield [*labels, *("–" if math.isnan(value) else f"{value:.5g}" for value in values)]
