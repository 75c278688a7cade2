"""The cells of one quantity that a run has to compute, and what it stores of each."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from catalog.faults import Fault
from catalog.lattice import given_axis
from catalog.store import Axis, Cell, Layout, Snapshot
from kpzsolve import Problem
from kpzsolve.quantities import Point, Quantity
from kpzsolve.quantities import SupplementStatus as Status
from kpzsolve.quantities.axes import own_axes
from kpzsolve.tasks import Attempt, Call
from workflow._console.progress import note
from workflow._plan.starts import Starts
from workflow._study.family import spell_out

#: A cell's label on each axis, by the axis's name. A record has the cell's values too.
Labels = dict[str, Any]
Record = dict[str, Any]


class Work:
    """One quantity, over the cells that the study asks for.

    A *cell* here has a label on each axis that the quantity depends on. If the quantity is repeated
    along another axis, one such cell fills several of the store's.
    """

    def __init__(
        self, quantity: Quantity, wanted: Layout, found: Snapshot, retry: bool, starts: Starts
    ) -> None:
        self.quantity, self.status = quantity, quantity.name("status")
        self._wanted, self._found, self._retry, self._starts = wanted, found, retry, starts
        #: The axis that the study lists: Lambda or H. It is "" if the quantity lies over neither.
        self.given = given_axis(wanted) * quantity.depends_on_Lambda
        self._own_axes = own_axes(quantity, wanted.axes)
        self._stored_axes = wanted.axes_of(self.status)
        self.axes = {
            name: axis
            for name, axis in self._stored_axes.items()
            if name not in quantity.repeated_along
        }

    def __len__(self) -> int:
        """The number of cells that are asked for and within reach. The folder may hold more."""
        return math.prod(map(len, self.axes.values())) - len(self._beyond)

    def labels(self, cell: Cell) -> Labels:
        return dict(zip(self.axes, cell, strict=True))

    def own_labels(self, cell: Cell) -> Labels:
        """Its labels on the quantity's own axes."""
        labels = self.labels(cell)
        return {key: labels[name] for key, name in self._own_axes.items()}

    def point_labels(self, cell: Cell) -> Cell:
        """Its other labels, which all the cells of one problem and one Lambda or H share."""
        own = self._own_axes.values()
        return tuple(itertools.compress(cell, (name not in own for name in self.axes)))

    def point(self, cell: Cell) -> Point:
        labels = self.labels(cell)
        return Point(self._starts.at(labels), labels.get(self.given, math.nan), self.given)

    @property
    def awaits_Lambda(self) -> bool:
        """Whether it takes a cell's path to tell if the cell is within reach."""
        return self.given == "H" and self._has_limit

    def limit_passed(self, problem: Problem, Lambda: float) -> str:
        """The quantity's range in words if Lambda is beyond it, and otherwise ""."""
        low, high = self.quantity.reach(problem)
        is_beyond = Lambda < low or Lambda > high
        return f"{self.quantity.subject} for Lambda from {low:g} to {high:g}" * bool(is_beyond)

    def missing(self) -> list[Cell]:
        """The cells that a worker has to compute."""
        return [c for c in self._to_fill if c not in self._beyond and c not in self._held_elsewhere]

    def finished(self) -> set[Cell]:
        """The cells that are stored with all that is asked of them."""
        places = self._places_where(self._stored(self.status) == Status.CONVERGED)
        return {*map(self._cell_of, places)} - self._to_fill.keys()

    def failed_with(self, message: str) -> set[Cell]:
        """The cells that are stored with this message."""
        places = self._places_where(self._stored(self.quantity.name("message")) == message)
        return {*map(self._cell_of, places)}

    def costs(self) -> dict[Cell, float]:
        """The missing cells, each with a guess of its seconds, and the most useful first.

        The cheapest point goes first, with all the cells that it needs to be of use. Refinements
        follow, the longest first, so that the workers finish together.
        """
        seconds, refinements = {}, list[Cell]()
        needed: dict[Cell, list[Cell]] = defaultdict(list)
        for cell in self.missing():
            seconds[cell] = self.quantity.seconds(self.point(cell), **self.own_labels(cell))
        for cell in sorted(seconds, key=lambda cell: -seconds[cell]):
            is_refinement = self.quantity.is_refinement(**self.own_labels(cell))
            (refinements if is_refinement else needed[self.point_labels(cell)]).append(cell)
        points = sorted(needed.values(), key=lambda cells: sum(seconds[cell] for cell in cells))
        return {cell: seconds[cell] for cell in itertools.chain(*points, refinements)}

    def pieces(self, cell: Cell) -> int:
        """The number of pieces that it is cut into, which is 1 if it is left whole."""
        if type(self.quantity).pieces is Quantity.pieces:
            return 1
        return max(self.quantity.pieces(self.point(cell), **self.own_labels(cell)), 1)

    def call(
        self, cell: Cell, function: Callable[..., Record], /, *arguments: Any, **named: Any
    ) -> Call:
        """What a worker runs. It fails in a worker that has other code for the cell's start."""
        return self._starts.guarded(self.labels(cell), (partial(function, **named), arguments))

    def records(self, cell: Cell, attempt: Attempt) -> list[Record]:
        """What to store of an attempt. A failure never replaces a sound result."""
        places, status = self._to_fill[cell], Status.CONVERGED
        if attempt.out_of_reach:
            return self._records(places, Status.OUT_OF_REACH, attempt.failure or "", {})
        if attempt.failure is None and (unknown := attempt.values.keys() - self._names):
            attempt = Attempt({}, attempt.seconds, f"{min(unknown)!r} is not among its columns")
        if attempt.failure is not None:
            if any(place in self._incomplete for place in places):
                where = spell_out(self.labels(cell))
                note(f"{where} keeps {self.quantity.keeps}: {attempt.failure}")
                return []
            status = Status.NOT_CONVERGED if attempt.gave_up else Status.FAILED
        values = {name: attempt.values[name] for name in attempt.values if name in self._names}
        values[self.quantity.name("seconds")] = attempt.seconds / len(places)
        return self._records(places, status, attempt.failure or "", values)

    def records_without_work(self) -> Iterator[Record]:
        """Those of the cells that are out of reach, or whose values the folder has already."""
        for cell, places in self._to_fill.items():
            if cell in self._held_elsewhere:
                yield from self._records(places, Status.CONVERGED, "", self._held_elsewhere[cell])
            elif cell in self._beyond:
                untried = [place for place in places if place in self._untried]
                yield from self._records(untried, Status.OUT_OF_REACH, self._beyond[cell], {})

    def remarks(self) -> list[str]:
        """What the user is told before the work begins."""
        limits = dict.fromkeys(self._beyond.values())
        remarks = [f"As {limit}, the cells beyond go without it." for limit in limits]
        if self._outdated and not self._retry:
            remarks.append(
                f"Stored {self.quantity.noun} without {self.quantity.lacks}: "
                f"{len(self._outdated):,}. To add it, run with --retry."
            )
        return remarks

    def replaced(self) -> dict[Cell, Fault]:
        """The store's cells to do because an earlier version may have got them wrong."""
        replaced, axes = dict[Any, Fault](), self._stored_axes
        for fault in self._starts.faults if self._retry else ():
            labels = {name: fault.labels.get(name, axis.implied) for name, axis in axes.items()}
            is_asked_for = all(labels[name] in axis.position for name, axis in axes.items())
            if fault.key == self.quantity.key and is_asked_for:
                replaced[tuple(labels.values())] = fault
        return replaced

    def _cell_of(self, place: Cell) -> Cell:
        """The cell that fills this one of the store's."""
        if not self.quantity.repeated_along:
            return place
        return tuple(itertools.compress(place, (name in self.axes for name in self._stored_axes)))

    def _records(
        self, places: Iterable[Cell], status: Status, message: str, values: Mapping[str, Any]
    ) -> list[Record]:
        """Nothing that a cell held before is kept, since it may be why the cell is done again."""
        outcome = {self.status: int(status), self.quantity.name("message"): message}
        if status != Status.OUT_OF_REACH:
            outcome |= self.quantity.provenance()
        record = {**self._blanks, **values, **outcome}
        return [dict(zip(self._stored_axes, place, strict=True)) | record for place in places]

    def _stored(self, name: str, axes: Mapping[str, Axis] | None = None) -> np.ndarray:
        """A column over these axes, by default the wanted ones. Cells that it lacks are blank."""
        axes = axes or self._stored_axes
        if name in self._found.columns:
            return self._found.take(name, axes)
        return self._wanted.variables[name].blanks(map(len, axes.values()))

    def _places_where(self, condition: np.ndarray) -> dict[Cell, None]:
        """The store's cells in which it holds, as an ordered set."""
        places = itertools.product(*(axis.labels for axis in self._stored_axes.values()))
        return dict.fromkeys(itertools.compress(places, condition.flat))

    @cached_property
    def _names(self) -> set[str]:
        return {*self.quantity.columns, *self.quantity.fields}

    @cached_property
    def _blanks(self) -> Record:
        stored = self._found.layout
        return {
            name: one.blanks(stored.shape(one.within)) if one.within else one.blank
            for name, one in stored.variables.items()
            if one.mark == self.status
        }

    @cached_property
    def _to_fill(self) -> dict[Cell, list[Cell]]:
        """For each cell that the store lacks, the store's cells that it fills."""
        # A later version may reach further than the one that wrote the folder.
        again = [Status.FAILED, Status.OUT_OF_REACH, *[Status.NOT_CONVERGED] * self._retry]
        places = [*self._found.missing(self.status, self._wanted, again), *self._incomplete]
        places += [*self.replaced(), *(self._outdated if self._retry else ())]
        cells = defaultdict(list)
        for place in dict.fromkeys(places):
            cells[self._cell_of(place)].append(place)
        return cells

    @cached_property
    def _untried(self) -> dict[Cell, None]:
        return self._places_where(self._stored(self.status) == Status.PENDING)

    @cached_property
    def _incomplete(self) -> dict[Cell, None]:
        finished = self._stored(self.status) == Status.CONVERGED
        return self._places_where(finished & self.quantity.incomplete(self._stored))

    @cached_property
    def _outdated(self) -> list[Cell]:
        if not self.quantity.lacks:
            return []
        finished = self._stored(self.status) == Status.CONVERGED
        older = self._stored(self.quantity.name("revision")) < self.quantity.revision
        places = self._places_where(finished & older)
        return [one for one in places if self.quantity.outdated(self.point(self._cell_of(one)))]

    @cached_property
    def _held_elsewhere(self) -> dict[Cell, Record]:
        """The values that today's code has stored at some label of an axis of repetition."""
        quantity, revision = self.quantity, self.quantity.name("revision")
        if not (quantity.repeated_along and revision in self._found.columns):
            return {}
        axes = self._stored_axes | {n: self._found.layout.axes[n] for n in quantity.repeated_along}
        columns = {name: self._stored(name, axes) for name in quantity.columns}
        sound = self._stored(self.status, axes) == Status.CONVERGED
        sound &= self._stored(revision, axes) >= quantity.revision
        places = itertools.product(*(axis.labels for axis in axes.values()))
        return {
            self._cell_of(place): {name: column.item(index) for name, column in columns.items()}
            for index, place in itertools.compress(enumerate(places), sound.flat)
        }

    @cached_property
    def _beyond(self) -> dict[Cell, str]:
        """The cells that are out of reach, each with the limit in words."""
        beyond: dict[Cell, str] = {}
        if not self._has_limit:
            return beyond
        for cell in itertools.product(*(axis.labels for axis in self.axes.values())):
            point = self.point(cell)
            Lambda = self._Lambdas[self.point_labels(cell)] if self.awaits_Lambda else point.Lambda
            if limit := self.limit_passed(point.problem, Lambda):
                beyond[cell] = limit
        return beyond

    @property
    def _has_limit(self) -> bool:
        return type(self.quantity).reach is not Quantity.reach

    @cached_property
    def _Lambdas(self) -> dict[Cell, float]:
        """In a study over H, each point's Lambda on its finest stored grid, or NaN."""
        axes = self._wanted.axes_of("Lambda")
        *points, grids = (axis.labels for axis in axes.values())
        rows = self._stored("Lambda", axes).reshape(-1, len(grids))
        finest = ([math.nan, *row[np.isfinite(row)]][-1] for row in rows)
        return dict(zip(itertools.product(*points), finest, strict=True))


class Task(NamedTuple):
    """One cell of one quantity."""

    work: Work
    cell: Cell

    def __str__(self) -> str:
        return f"{self.work.quantity.key} at {spell_out(self.work.labels(self.cell))}"
