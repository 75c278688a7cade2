"""Stored values that a fault of an earlier kpzsolve may have made wrong.

Each cell of a supplement in ``REVISIONS`` stores the revision of the code that computed it, in a
column such as ``sampling_revision``. A cell without one is older than any revision.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from catalog._columns import RAW, SupplementStatus
from catalog._further import further_axes, slice_at
from catalog._problem import is_joined, named_start, start_of
from kpzsolve import Initial, sampling, weak_noise

#: The most cells that a message lists.
MOST_NAMED = 20
#: The reason given for an older cell whose start cannot be built in this process.
UNCHECKED = "it cannot be checked, as its start is not defined here"
#: The message of a cell whose values are left out.
LEFT_OUT = "an earlier kpzsolve stored a value that may be wrong; run the study with --retry"


class Revision(NamedTuple):
    """How to tell the sound cells of one supplement from the others."""

    #: That of today's code.
    number: int
    #: Why an older cell may be wrong, or "". It takes the start, and the cell's label on ``axes``.
    known_fault: Callable[..., str]
    #: The axes on which a fault may depend.
    axes: tuple[str, ...]


#: By the supplement's key. An entry here gives it the column, the warnings and ``--retry``.
REVISIONS = {
    "sampling": Revision(sampling.REVISION, sampling.known_fault, ("Lambda", "epsilon")),
    "prefactor": Revision(1, weak_noise.known_fault, ("Lambda",)),
}


class Fault(NamedTuple):
    """One stored cell that may be wrong."""

    #: The key of its supplement.
    key: str
    #: Its label on each axis.
    labels: dict[str, Any]
    #: Why it may be wrong.
    reason: str


def find(
    lattice: xr.Dataset, start_at: Callable[[Mapping[str, Any]], Initial] | None = None
) -> list[Fault]:
    """The cells that may be wrong, in a study or in any selection from one.

    ``start_at`` gives the start with these labels on the further axes. By default the start is
    built from the dataset's attributes.
    """
    return [fault for key in REVISIONS for _, fault in _search(lattice, key, start_at)]


def report(faults: Sequence[Fault]) -> str:
    """Lines that name these cells, and the remedy."""
    lines = [
        f"Stored cells that an earlier kpzsolve may have got wrong: {len(faults):,}. To replace "
        "them, run a study that lists them with --retry, or with retry=True."
    ]
    for key, labels, reason in faults[:MOST_NAMED]:
        place = ", ".join(
            f"{name} = {label:{'.12g' if isinstance(label, float) else ''}}"
            for name, label in labels.items()
        )
        lines.append(f"  {key} at {place}: {reason}")
    if more := faults[MOST_NAMED:]:
        lines.append(f"  and {len(more):,} more, which `kpz status --json` lists")
    return "\n".join(lines)


def without_faulty_samples(lattice: xr.Dataset) -> xr.Dataset:
    """The dataset with no values in the sampling cells that may be wrong, and a warning of them.

    A cell that cannot be checked is named in the warning too, and keeps its values.
    """
    if not (found := list(_search(lattice, "sampling", None))):
        return lattice
    message = report([fault for _, fault in found])
    warnings.warn(message, sampling.SamplingWarning, stacklevel=3)
    status = lattice.sampling_status
    sound = xr.Variable(status.dims, np.ones(status.shape, bool))
    for index, fault in found:
        sound.values[index] = fault.reason == UNCHECKED
    names = [name for name in lattice.data_vars if str(name).startswith(RAW)]
    kept = {name: lattice[name].where(sound) for name in names}
    kept["sampling_message"] = lattice.sampling_message.astype(object).where(sound, LEFT_OUT)
    return lattice.assign(kept)


def _search(
    lattice: xr.Dataset, key: str, start_at: Callable[[Mapping[str, Any]], Initial] | None
) -> Iterator[tuple[tuple[int, ...], Fault]]:
    """Each fault, with its index in the supplement's status."""
    if f"{key}_status" not in lattice.data_vars:
        return
    status, revision = lattice[f"{key}_status"], REVISIONS[key]
    # A join of two studies leaves NaN where one of them has no revisions.
    current = np.greater_equal(lattice.get(f"{key}_revision", 0), revision.number)
    older = (status == SupplementStatus.CONVERGED) & ~current
    further = [axis for axis in further_axes(lattice) if axis in status.dims]
    grids = {
        str(name): status[name].variable.set_dims(status.sizes).values
        for name in (*status.dims, *status.coords)
        if name in status.coords
    }

    @cache
    def start(place: tuple[int, ...]) -> Initial | None:
        part = slice_at(lattice, dict(zip(further, place, strict=True)))
        if start_at:
            return start_at({axis: part[axis].item() for axis in further})
        return start_of(part) if is_joined(part) else named_start(part)

    @cache
    def reason(place: tuple[int, ...], point: tuple[Any, ...]) -> str:
        with suppress(Exception):  # A study must open even if a user's own start no longer works.
            if initial := start(place):
                return revision.known_fault(initial, *point)
        return UNCHECKED

    for index in map(tuple, np.argwhere(older.values).tolist()):
        labels = {name: grid.item(index) for name, grid in grids.items()}
        place = tuple(index[status.dims.index(axis)] for axis in further)
        if why := reason(place, tuple(labels.get(axis) for axis in revision.axes)):
            yield index, Fault(key, labels, why)
