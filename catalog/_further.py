"""A study's further axes: those besides Lambda and resolution, such as a parabola's L.

A *slice* is the study at one value of each. A stage that is written for one slice works along any
number of further axes through ``along``.
"""

import math
from collections.abc import Callable, Hashable

import numpy as np
import xarray as xr

from catalog._problem import start_keys

#: A slice's position on each further axis, for ``isel``.
Place = dict[str, int]
#: A further axis has this before its name in a result that has its own use for the name.
PREFIX = "initial_"


def further_axes(lattice: xr.Dataset) -> dict[str, int]:
    """The size of each. Dimensions that the height lacks, like a history's, are not among them."""
    sizes = next((lattice[name].sizes for name in ("H", "S") if name in lattice), {})
    return {str(axis): n for axis, n in sizes.items() if axis not in ("Lambda", "resolution")}


def labels(lattice: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates of the further axes, with those of which ``sel`` has left one value."""
    names = [*further_axes(lattice), *start_keys(lattice)]
    return {name: lattice.variables[name] for name in names if name in lattice.coords}


def places(lattice: xr.Dataset, most: int | None = None) -> list[Place]:
    """Every slice's, with the last axis running fastest; or at most so many, evenly spread."""
    axes = further_axes(lattice)
    shape, total = tuple(axes.values()), math.prod(axes.values())
    if not total:
        raise ValueError(f"the dataset has no value of {min(axes, key=axes.__getitem__)}")
    return [
        dict(zip(axes, map(int, np.unravel_index(number, shape)), strict=True))
        for number in spread(total, most or total)
    ]


def slice_at(lattice: xr.Dataset, place: Place) -> xr.Dataset:
    """Along an axis that is no key of the start, the attributes cannot say what the start is."""
    part = lattice.isel(place)
    if place.keys() - start_keys(lattice):
        part.attrs = {key: value for key, value in part.attrs.items() if key != "initial"}
    return part


def result_at(result: xr.Dataset, place: Place) -> xr.Dataset:
    """One slice of a stage's result."""
    names = (PREFIX + axis if PREFIX + axis in result.dims else axis for axis in place)
    return result.isel(dict(zip(names, place.values(), strict=True)))


def along(stage: Callable[..., xr.Dataset], lattice: xr.Dataset, *more: xr.Dataset) -> xr.Dataset:
    """``stage(lattice, *more)`` for each slice of them all, with the further axes put first.

    The slices' results must have the same coordinates. A variable that one lacks is NaN there.
    """
    axes = further_axes(lattice)
    results = [
        stage(slice_at(lattice, place), *(result_at(other, place) for other in more))
        for place in places(lattice)
    ]
    variables = {}
    examples = {name: one.variables[name] for one in results for name in one.data_vars}
    for name, like in examples.items():
        blank = np.full(like.shape, np.nan)
        values = np.stack([one.variables[name].values if name in one else blank for one in results])
        variables[name] = like.dims, values.reshape((*axes.values(), *like.shape)), like.attrs
    return labelled(variables, dict(results[0].coords.variables), lattice)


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


def name_of(lattice: xr.Dataset, place: Place) -> str:
    """Such as ``L = 0.1``."""
    values = {axis: lattice[axis].values[index] for axis, index in place.items()}
    return ", ".join(
        f"{axis} = {value:{'.6g' if isinstance(value, float) else ''}}"
        for axis, value in values.items()
    )


def spread(size: int, most: int) -> np.ndarray:
    """At most ``most`` indices below ``size``, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
