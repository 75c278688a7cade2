"""What a study's cells hold, in the terms of ``catalog.store``.

The lattice's dimensions are the further axes, which are keys of the problem, then Lambda or H,
then the axes of each quantity. A simulation has no Lambda or H, and a study may hold only that.
"""

import dataclasses
import enum
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from typing_extensions import deprecated

from catalog import faults, store
from catalog.store import Axis, Layout, Snapshot, Variable
from kpzsolve.quantities import (
    Paths,
    Prefactors,
    Quantity,
    Samplings,
    Status,
    SupplementStatus,
)
from kpzsolve.quantities.axes import is_reserved, own_axes
from kpzsolve.quantities.nodes import LEAST_MARGIN, NODES, TIMES, feet_of, nodes

__all__ = [
    "LEAST_MARGIN",
    "RAW",
    "SUPPLEMENTS",
    "TIMES",
    "Status",
    "SupplementStatus",
    "check_axis_name",
    "counts",
    "feet_of",
    "further_axes",
    "given_axis",
    "layout",
    "layout_of",
    "nodes",
    "open_study",
    "supplement_counts",
    "supplements",
    "with_prefactor",
    "with_sampling",
]

RAW = Samplings.prefix
#: By its key, what a quantity is called where its cells are counted. Any other goes by its key.
SUPPLEMENTS = {"prefactor": "prefactors", "sampling": "sampling", "simulation": "simulation"}
#: The title of H, unless it is h(0,1) on the line.
_ANY_HEIGHT = {"long_name": "value of the observable"}


def check_axis_name(name: str) -> None:
    """Refuse a name that the results reserve. Those of axes must differ by more than their case."""
    if is_reserved(name):
        raise ValueError(
            f"{name} cannot list several values, since a study's results reserve that name for "
            "a variable or an axis; rename the start's field"
        )


def layout_of(
    further: Mapping[str, Axis],
    given: tuple[float, ...],
    quantities: Sequence[Quantity],
    subject: Mapping[str, Any],
    stored: Layout | None = None,
) -> Layout:
    """The cells of these quantities. If they include the paths, ``given`` are the Lambda or H.

    ``subject`` tells this study from any other. The axes of a ``stored`` layout keep their names.
    """
    axes = dict(further)
    if paths := next((one for one in quantities if isinstance(one, Paths)), None):
        title = _ANY_HEIGHT if paths.given == "H" else {"long_name": "Lagrange multiplier"}
        axes[paths.given] = Axis(given, title)
    # A folder may have histories that this layout does not ask for, and x must grow with it.
    histories = paths or Paths("", (), False, subject.get("margin"), subject.get("feet", ()))
    result = Layout(axes, subject=subject, derive={"x": histories.x})
    for quantity in quantities:
        point_axes = tuple(axes if quantity.depends_on_Lambda else further)
        result = _with_columns(result, quantity, point_axes, stored)
        if quantity is paths:
            result = _with_histories(result, paths)
    if "H" in result.variables and subject.keys() & {"domain", "observable"}:
        H = dataclasses.replace(result.variables["H"], attrs=_ANY_HEIGHT)
        result = dataclasses.replace(result, variables={**result.variables, "H": H})
    return result


def _axis_names(quantity: Quantity, before: Layout, stored: Layout) -> dict[str, str]:
    """The name of each of its own axes. The quantity that came first has the plain one."""
    if quantity.name("status") in stored.variables:
        return own_axes(quantity, stored.axes)
    taken = quantity.axes.keys() & {*before.axes, *stored.axes}
    return own_axes(quantity, {f"{quantity.key}_{key}" for key in taken})


def _with_columns(
    before: Layout, quantity: Quantity, point_axes: tuple[str, ...], stored: Layout | None = None
) -> Layout:
    own = {
        name: Axis(tuple(getattr(quantity, key)), {"long_name": quantity.axes[key]})
        for key, name in _axis_names(quantity, before, stored or Layout()).items()
    }
    cell, status = (*point_axes, *quantity.repeated_along, *own), quantity.name("status")
    variables, sizes = {}, dict(before.sizes)
    for name, (title, dtype, within) in quantity.stored_columns().items():
        variables[name] = Variable(cell, dtype, {"long_name": title}, status, tuple(within))
        sizes.update(within)
    flags = {
        "flag_values": [int(outcome) for outcome in quantity.statuses],
        "flag_meanings": " ".join(outcome.name.lower() for outcome in quantity.statuses),
    }
    variables[status] = Variable(cell, "int8", {**variables[status].attrs, **flags})
    for name in {*variables, *own} & {*before.variables, *before.axes}:
        raise ValueError(f"the quantity {quantity.key} cannot store {name}, as that name is taken")
    axes, variables = {**before.axes, **own}, {**before.variables, **variables}
    return dataclasses.replace(before, axes=axes, variables=variables, sizes=sizes)


def _with_histories(before: Layout, paths: Paths) -> Layout:
    if not paths.histories:
        return before
    cell = before.variables["status"].axes
    fields = {
        name: Variable(cell, "float64", {"long_name": title}, "has_history", ("t", "node"))
        for name, title in paths.fields.items()
    }
    fields["x"] = dataclasses.replace(fields["x"], within=("node",), coordinate=True)
    if paths.margin is not None:  # All the cells of one Lambda share their x.
        fields["x"] = dataclasses.replace(fields["x"], axes=("Lambda",), mark=None)
    axes = {**before.axes, "t": Axis(tuple(TIMES.tolist()), {"long_name": "time"})}
    variables = {**before.variables, **fields}
    return dataclasses.replace(before, axes=axes, variables=variables, sizes={"node": NODES})


@deprecated("use catalog.lattice.layout_of")
def layout(
    further: Mapping[str, Axis],
    Lambda: tuple[float, ...],
    resolution: tuple[int, ...],
    histories: bool,
    subject: Mapping[str, Any],
) -> Layout:
    paths = Paths("", resolution, histories, subject["margin"], subject.get("feet", ()))
    return layout_of(further, Lambda, [paths], subject)


@deprecated("use catalog.lattice.layout_of")
def with_prefactor(paths: Layout) -> Layout:
    return _with_columns(paths, Prefactors(), (*further_axes(paths), "Lambda"))


@deprecated("use catalog.lattice.layout_of")
def with_sampling(paths: Layout, epsilon: tuple[float, ...], seed: tuple[int, ...]) -> Layout:
    return _with_columns(paths, Samplings(epsilon, seed), (*further_axes(paths), "Lambda"))


def supplements(variables: Iterable[Any]) -> list[str]:
    """The key of each quantity besides the paths that has its status among these variables."""
    return [name.removesuffix("_status") for name in variables if str(name).endswith("_status")]


def further_axes(stored: Layout) -> dict[str, Axis]:
    """The axes that are keys of the problem."""
    if "status" not in stored.variables:  # It holds a simulation alone, or nothing.
        return {name: axis for name, axis in stored.axes.items() if not is_reserved(name)}
    axes = stored.axes_of("status")
    return {
        name: axis for name, axis in axes.items() if name not in (given_axis(stored), "resolution")
    }


def given_axis(stored: Layout) -> str:
    """Whether the study is over ``"Lambda"`` or over ``"H"``. It is "" if it has no paths."""
    return next((name for name in ("H", "Lambda") if name in stored.axes), "")


def counts(snapshot: Snapshot) -> dict[str, int]:
    """The number of cells of each status."""
    return _tally(snapshot.columns.get("status", np.empty(0)), Status)


def supplement_counts(snapshot: Snapshot) -> dict[str, dict[str, int]]:
    """The same for each other quantity that the study has."""
    return {
        SUPPLEMENTS.get(key, key): _tally(snapshot.columns[f"{key}_status"], SupplementStatus)
        for key in supplements(snapshot.columns)
    }


def _tally(marks: np.ndarray, outcomes: type[enum.IntEnum]) -> dict[str, int]:
    return {outcome.name.lower(): int(np.sum(marks == outcome)) for outcome in outcomes}


def open_study(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every cell of a study that is finished by now, even while it runs.

    Nothing is written, and ``h`` and ``rho`` are read only for the cells that are used. The cells
    of a damaged file are pending, with a warning. Another warning names any cells that a fault of
    an earlier version may have made wrong.
    """
    path = Path(folder).expanduser().absolute()
    snapshot = store.read(path.parent if path.name == "lattice.zarr" else path)
    if snapshot.damaged:
        warnings.warn(snapshot.damage_report(), stacklevel=2)
    lattice = store.to_dataset(snapshot)
    if found := faults.find(lattice):
        warnings.warn(f"{snapshot.folder}: {faults.report(found)}", stacklevel=2)
    return lattice
