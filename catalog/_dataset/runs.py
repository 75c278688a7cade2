"""The cells of a quantity that has an independent run for each ε and each seed."""

from collections.abc import Sequence

import xarray as xr

from catalog._dataset.attributes import swept
from catalog._dataset.further import further_axes
from kpzsolve.quantities import Quantity
from kpzsolve.quantities.axes import own_axes


def runs_of(lattice: xr.Dataset, quantity: type[Quantity], names: Sequence[str]) -> xr.Dataset:
    """These variables over (further axes, any Lambda or H, epsilon, seed, ...), even after ``sel``.

    The axes have these plain names, even if another quantity has taken them in the study.
    """
    stored = {name: key for key, name in own_axes(quantity, lattice.variables).items()}
    cells = lattice[list(names)]
    if missing := stored.keys() - {*cells.coords}:
        raise ValueError(f"the dataset has no {' or '.join(sorted(missing))}")
    renamed = {name: key for name, key in stored.items() if name != key}
    cells = cells.drop_vars(list(renamed.values()), errors="ignore").rename(renamed)
    axes = [swept(lattice)] * quantity.depends_on_Lambda + [*quantity.axes]
    cells = cells.expand_dims([axis for axis in axes if axis not in cells.dims])
    if not cells.indexes["seed"].is_unique:
        raise ValueError("the dataset repeats a seed, whose samples would count twice")
    return cells.sortby(axes).transpose(*further_axes(lattice), *axes, ...)
