"""A study's further axes: those besides Lambda or H, and resolution, such as a parabola's L.

A *slice* is the study at one value of each. A stage that is written for one slice works along any
number of further axes through ``along``.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from catalog._dataset.attributes import has_paths, problem_keys
from kpzsolve.quantities import Paths, Simulations
from kpzsolve.quantities.axes import own_axes

#: The axes that one slice's paths may have. Any other axis of H and S is a further axis.
_PATH_AXES = ("Lambda", "H", *Paths.axes)
#: A slice's position on each further axis, for ``isel``.
Place = dict[str, int]
#: A further axis has this before its name in a result that has its own use for the name.
PREFIX = "initial_"
#: The title of a variable by the last word of its name, with the rest of the name in the braces.
_USUAL_TITLES = {
    "error": "absolute error of {}",
    "theory": "{} in theory",
    "note": "why a number is missing",
}


def further_axes(lattice: xr.Dataset) -> dict[str, int]:
    """The size of each. Dimensions that the height lacks, like a history's, are not among them."""
    if not has_paths(lattice):
        own = own_axes(Simulations, lattice.variables).values()
        sizes = lattice[Simulations.name("status")].sizes
        return {str(axis): n for axis, n in sizes.items() if axis not in own}
    sizes = next((lattice[name].sizes for name in ("H", "S") if name in lattice.data_vars), {})
    return {str(axis): n for axis, n in sizes.items() if axis not in _PATH_AXES}


def labels(lattice: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates of the further axes, with those of which ``sel`` has left one value."""
    names = [*further_axes(lattice), *problem_keys(lattice)]
    return {name: lattice.variables[name] for name in names if name in lattice.coords}


def places(lattice: xr.Dataset, most: int | None = None) -> list[Place]:
    """The place of every slice, the last axis running fastest; or of ``most``, evenly spread."""
    axes = further_axes(lattice)
    shape, total = tuple(axes.values()), math.prod(axes.values())
    if not total:
        raise ValueError(f"the dataset has no value of {min(axes, key=axes.__getitem__)}")
    return [
        dict(zip(axes, map(int, np.unravel_index(number, shape)), strict=True))
        for number in spread(total, most or total)
    ]


def slice_at(lattice: xr.Dataset, place: Place) -> xr.Dataset:
    """One slice. Along an axis that is no key of the problem, it names no start any more."""
    part = lattice.isel(place)
    if place.keys() - problem_keys(lattice):
        part.attrs = {key: value for key, value in part.attrs.items() if key != "initial"}
    return part


def result_at(result: xr.Dataset, place: Place) -> xr.Dataset:
    """One slice of a stage's result."""
    names = (PREFIX + axis if PREFIX + axis in result.dims else axis for axis in place)
    return result.isel(dict(zip(names, place.values(), strict=True)))


def along(stage: Callable[..., xr.Dataset], lattice: xr.Dataset, *more: xr.Dataset) -> xr.Dataset:
    """``stage(lattice, *more)`` for each slice of them all, with the further axes put first.

    The slices' results must have the same coordinates. A variable that one lacks is NaN there, and
    one that is shorter than another's is filled up with NaN, or with empty text.
    """
    axes = further_axes(lattice)
    results = [
        stage(slice_at(lattice, place), *(result_at(other, place) for other in more))
        for place in places(lattice)
    ]
    variables = {}
    examples = {name: one.variables[name] for one in results for name in one.data_vars}
    for name, like in examples.items():
        parts = [one.variables[name].values if name in one else None for one in results]
        shape = max(part.shape for part in parts if part is not None)
        values = np.stack([_filled_up(part, shape) for part in parts])
        variables[name] = like.dims, values.reshape((*axes.values(), *shape)), like.attrs
    return labelled(variables, dict(results[0].coords.variables), lattice)


def _filled_up(values: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    if values is None:
        return np.full(shape, np.nan)
    if values.shape == shape:
        return values
    blank = np.full(shape, "" if values.dtype.kind in "OT" else np.nan, values.dtype)
    blank[: len(values)] = values
    return blank


def labelled(variables: dict, coords: dict, lattice: xr.Dataset) -> xr.Dataset:
    """A stage's result. Each of its variables is (its own dimensions, values, attributes), and the
    values lead with the lattice's further axes."""

    def free(name: Hashable) -> Hashable:
        return f"{PREFIX}{name}" if name in variables or name in coords else name

    axes = [free(axis) for axis in further_axes(lattice)]
    further = {
        free(name): ([*map(free, label.dims)], label.values, label.attrs)
        for name, label in labels(lattice).items()
    }
    return xr.Dataset(
        {name: ((*axes, *dims), *rest) for name, (dims, *rest) in variables.items()},
        further | coords,
    )


def titled(dims: Sequence[Hashable], values: dict, titles: Mapping[str, str]) -> dict:
    """The values as xarray's (dims, values, attributes). Text is held as objects.

    An error, a value in theory and a note have a usual title, unless ``titles`` gives another.
    """
    variables = {}
    for name, array in zip(values, map(np.asarray, values.values()), strict=True):
        subject, _, suffix = name.rpartition("_")
        title = titles.get(name) or _USUAL_TITLES[suffix].format(subject)
        array = array.astype(object) if array.dtype.kind == "U" else array
        variables[name] = dims, array, {"long_name": title}
    return variables


def name_of(lattice: xr.Dataset, place: Place) -> str:
    """Such as ``L = 0.1``."""
    return in_words({axis: lattice[axis].values[index] for axis, index in place.items()})


def in_words(cell: Mapping[str, Any], digits: int = 6) -> str:
    """These labels as text, such as ``L = 0.1, seed = 2``."""
    return ", ".join(
        f"{axis} = {label:{f'.{digits}g' if isinstance(label, float) else ''}}"
        for axis, label in cell.items()
    )


def spread(size: int, most: int) -> np.ndarray:
    """At most ``most`` indices below ``size``, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
