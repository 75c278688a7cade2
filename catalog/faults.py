"""Stored values that a fault of an earlier kpzsolve may have made wrong.

Each cell of a quantity besides the paths stores the revision of the code that computed it, in a
column such as ``sampling_revision``. A cell without one is older than any revision.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from catalog._analysis.consistency import problem_of
from catalog._dataset.attributes import is_joined, named_problem, swept
from catalog._dataset.further import further_axes, in_words, slice_at
from kpzsolve import Problem, sampling
from kpzsolve.quantities import Point, Quantity, Samplings, SupplementStatus

#: The most cells that a message lists.
MOST_NAMED = 20
#: The reason given for an older cell whose start cannot be built in this process.
UNCHECKED = "it cannot be checked, as its start is not defined here"
#: The message of a cell whose values are left out.
LEFT_OUT = "an earlier kpzsolve stored a value that may be wrong; run the study with --retry"


class Fault(NamedTuple):
    """One stored cell that may be wrong."""

    #: The key of its quantity.
    key: str
    #: Its label on each axis.
    labels: dict[str, Any]
    #: Why it may be wrong.
    reason: str


def find(
    lattice: xr.Dataset, problem_at: Callable[[Mapping[str, Any]], Problem] | None = None
) -> list[Fault]:
    """The cells that may be wrong, in a study or in any selection from one.

    ``problem_at`` gives the problem with these labels on the further axes. By default it is
    built from the dataset's attributes.
    """
    return [fault for key in Quantity.kinds for _, fault in _search(lattice, key, problem_at)]


def report(faults: Sequence[Fault]) -> str:
    """Lines that name these cells, and the remedy."""
    lines = [
        f"Stored cells that an earlier kpzsolve may have got wrong: {len(faults):,}. To replace "
        "them, run a study that lists them with --retry, or with retry=True."
    ]
    for key, labels, reason in faults[:MOST_NAMED]:
        lines.append(f"  {key} at {in_words(labels, digits=12)}: {reason}")
    if more := faults[MOST_NAMED:]:
        lines.append(f"  and {len(more):,} more, which `kpz status --json` lists")
    return "\n".join(lines)


def without_faulty_samples(lattice: xr.Dataset) -> xr.Dataset:
    """The dataset with no values in the sampling cells that may be wrong, and a warning of them.

    A cell that cannot be checked is named in the warning too, and keeps its values.
    """
    if not (found := list(_search(lattice, Samplings.key, None))):
        return lattice
    message = report([fault for _, fault in found])
    warnings.warn(message, sampling.SamplingWarning, stacklevel=3)
    status = lattice.sampling_status
    sound = xr.Variable(status.dims, np.ones(status.shape, bool))
    for index, fault in found:
        sound.values[index] = fault.reason == UNCHECKED
    names = [name for name in lattice.data_vars if str(name).startswith(Samplings.prefix)]
    kept = {name: lattice[name].where(sound) for name in names}
    kept["sampling_message"] = lattice.sampling_message.astype(object).where(sound, LEFT_OUT)
    return lattice.assign(kept)


def _search(
    lattice: xr.Dataset, key: str, problem_at: Callable[[Mapping[str, Any]], Problem] | None
) -> Iterator[tuple[tuple[int, ...], Fault]]:
    """Each fault, with its index in the quantity's status."""
    if f"{key}_status" not in lattice.data_vars:
        return
    status, quantity = lattice[f"{key}_status"], Quantity.kinds[key]
    # A join of two studies leaves NaN where one of them has no revisions.
    current = np.greater_equal(lattice.get(f"{key}_revision", 0), quantity.revision)
    older = (status == SupplementStatus.CONVERGED) & ~current
    given = swept(lattice)
    further = [axis for axis in further_axes(lattice) if axis in status.dims]
    grids = {
        str(name): status[name].variable.set_dims(status.sizes).values
        for name in (*status.dims, *status.coords)
        if name in status.coords
    }

    @cache
    def problem(place: tuple[int, ...]) -> Problem | None:
        part = slice_at(lattice, dict(zip(further, place, strict=True)))
        if problem_at:
            return problem_at({axis: part[axis].item() for axis in further})
        return problem_of(part) if is_joined(part) else named_problem(part)

    for index in map(tuple, np.argwhere(older.values).tolist()):
        labels, why = {name: grid.item(index) for name, grid in grids.items()}, UNCHECKED
        with suppress(Exception):  # A study must open even if a user's own start no longer works.
            if known := problem(tuple(index[status.dims.index(axis)] for axis in further)):
                why = quantity.known_fault(Point(known, labels[given], given), labels)
        if why:
            yield index, Fault(key, labels, why)
