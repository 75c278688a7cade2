"""Whether a user's own start is still the one that a folder's cells were solved with.

The fields of a built-in start say all that there is to know of it. Any other start also depends on
its code, so the folder keeps its fingerprint, for each crossing of the further axes. A folder
without fingerprints is checked against its own results.
"""

import hashlib
import itertools
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from catalog import lattice, store
from catalog.faults import Fault, find
from catalog.lattice import Status, supplements
from catalog.store import Cell, Layout, Snapshot
from kpzsolve import Initial, Problem
from kpzsolve.methods import METHODS
from kpzsolve.quantities import Paths, Point
from kpzsolve.tasks import Call, attempt
from workflow._plan.folder import another_study
from workflow._study.family import BUILT_IN, spell_out
from workflow._study.model import Study

#: The key of the fingerprints among the layout's notes.
FINGERPRINTS = "fingerprints"
#: How far a stored h(x,0) may be from the start's, absolute and relative.
HISTORY_TOLERANCE = 1e-8
#: A cell that is solved again may move by its gap to the next grid, kept within these shares of it.
LEAST_TOLERANCE, MOST_TOLERANCE = 1e-7, 1e-4


class Starts:
    """The starts of a study and of its folder, each known by its labels on the further axes."""

    def __init__(self, study: Study, found: Snapshot, wanted: Layout) -> None:
        self._family, self._found, self._first = study.problems, found, study.family.first
        self._asked = lattice.further_axes(wanted)
        self._axes = lattice.further_axes(found.layout.extended(wanted))
        self._is_own = type(self._first) not in BUILT_IN
        self._stored = {
            self._cell(labels): fingerprint
            for labels, fingerprint in found.layout.notes.get(FINGERPRINTS, [])
        }
        # There is no method if neither the study nor its folder has paths.
        self._solver = study.solver if study.given else METHODS.get(found.attrs.get("method", ""))
        self._problems: dict[Cell, Problem] = {}
        self._taken: dict[Cell, dict[str, Any] | None] = {}
        self._digests: dict[Cell, str] = {}

    def at(self, labels: Mapping[str, Any]) -> Problem:
        """The problem with these labels, which the study need not list, as its method solves it."""
        if (cell := self._cell(labels)) not in self._problems:
            problem = self._family.at(dict(zip(self._axes, cell, strict=True)))
            self._problems[cell] = self._solver.pose(problem) if self._solver else problem
        return self._problems[cell]

    def digest(self, labels: Mapping[str, Any]) -> str:
        """A checksum of the description of the problem with these labels."""
        if (cell := self._cell(labels)) not in self._digests:
            described = json.dumps(self.at(labels).describe(), sort_keys=True)
            self._digests[cell] = hashlib.sha256(described.encode()).hexdigest()
        return self._digests[cell]

    def fingerprint(self, labels: Mapping[str, Any]) -> dict[str, Any] | None:
        """That of the start with these labels, if it is the user's own."""
        return self._fingerprint(self._cell(labels)) if self._is_own else None

    @cached_property
    def faults(self) -> list[Fault]:
        """The folder's cells that an earlier version may have got wrong for their start."""
        if not supplements(self._found.columns):
            return []
        return find(store.to_dataset(self._found), self.at)

    def check(self, extending: bool) -> None:
        """Raise StudyError if a start that has results has changed since.

        A cell is solved again only if there is no fingerprint, and the run is ``extending`` the
        results or they are stored under a parent's kind.
        """
        if not (self._is_own or self._stored):
            return
        solved = self._solved()
        extending |= bool(solved) and self._found.attrs["initial"]["kind"] != self._first.kind
        unrecorded = any(self._cell(labels) not in self._stored for labels in solved)
        results = _paths(self._found) if unrecorded else xr.Dataset()
        for labels in solved:
            try:
                if (cell := self._cell(labels)) in self._stored:
                    changes = self._start(cell).changes_since(self._stored[cell])
                else:
                    changes = _against_histories(self.at(labels), results.sel(labels))
                    if extending and not changes:
                        changes = self._against_one_cell(self.at(labels), results.sel(labels))
            except Exception as error:
                changes = [f"it can no longer be evaluated: {error!r}"]
            if changes:
                where = f" at {spell_out(labels)}" * bool(labels)
                edited = f"the code of its {self._first.kind} start has changed{where}"
                raise another_study(self._found, [f"{edited} ({'; '.join(changes)})"])

    def notes(self) -> dict[str, Any]:
        """What the folder keeps of the starts that have results, or are about to."""
        if not self._is_own:
            return {}
        asked = itertools.product(*(axis.labels for axis in self._asked.values()))
        every = [*self._solved(), *(dict(zip(self._asked, cell, strict=True)) for cell in asked)]
        return {
            FINGERPRINTS: [
                [dict(zip(self._axes, cell, strict=True)), fingerprint]
                for cell in sorted({*map(self._cell, every)})
                if (fingerprint := self._fingerprint(cell))
            ]
        }

    def guarded(self, labels: Mapping[str, Any], call: Call) -> Call:
        """A worker imports a start's module by itself, and so may hold an older version of it."""
        if not (now := self.fingerprint(labels)):
            return call
        function, arguments = call
        return Initial.call_if_unchanged, (
            self._start(self._cell(labels)),
            now,
            function,
            *arguments,
        )

    def _cell(self, labels: Mapping[str, Any]) -> Cell:
        return tuple(labels.get(name, axis.implied) for name, axis in self._axes.items())

    def _start(self, cell: Cell) -> Initial:
        return self._family.part("initial", dict(zip(self._axes, cell, strict=True)))

    def _fingerprint(self, cell: Cell) -> dict[str, Any] | None:
        """A start that raises has none. Its cells fail one by one, and the others go on."""
        if cell not in self._taken:
            try:
                self._taken[cell] = self._start(cell).fingerprint()
            except Exception:
                self._taken[cell] = None
        return self._taken[cell]

    def _solved(self) -> list[dict[str, Any]]:
        """The labels, on the folder's own axes, of the starts that have a result of any kind."""
        axes, columns = lattice.further_axes(self._found.layout), self._found.columns
        shape = self._found.layout.shape(axes)
        solved = np.zeros(shape, bool)
        for mark in {"status", *(f"{key}_status" for key in supplements(columns))} & columns.keys():
            solved |= (columns[mark] == Status.CONVERGED).reshape(*shape, -1).any(-1)
        cells = itertools.product(*(axis.labels for axis in axes.values()))
        return [dict(zip(axes, c, strict=True)) for c in itertools.compress(cells, solved.flat)]

    def _against_one_cell(self, problem: Problem, own: xr.Dataset) -> list[str]:
        """Solve the cheapest Lambda again, on its finest grid. At 0, S would test nothing."""
        solver, rows = self._solver, own.status.values == Status.CONVERGED
        ladders = {
            Lambda: own.resolution.values[row].tolist()
            for Lambda, row in zip(own.Lambda.values.tolist(), rows, strict=True)
            if row.any()
        }
        if not (ladders and solver):
            return []
        Lambda = min(ladders, key=lambda L: (not L, solver.seconds(L, problem, ladders[L][-1])))
        grids = ladders[Lambda][-2:]
        paths = Paths(solver.name, (), histories=False)
        again = attempt((paths.compute, (Point(problem, Lambda), grids[-1])))
        cell = f"at Lambda = {Lambda:g} and resolution {grids[-1]}"
        if again.failure is not None:
            return [f"the stored cell {cell} can no longer be solved: {again.failure}"]
        changes = []
        for name, least_scale in (("H", 1), ("S", 0)):
            stored = own[name].sel(Lambda=Lambda, resolution=grids).values
            scale, now = max(abs(stored[-1]), least_scale), again.values[name]
            allowed = np.clip(np.ptp(stored), LEAST_TOLERANCE * scale, MOST_TOLERANCE * scale)
            if not abs(now - stored[-1]) <= allowed:
                changes.append(f"{name} {cell} was {stored[-1]:.9g}, and is now {now:.9g}")
        return changes


def _paths(found: Snapshot) -> xr.Dataset:
    """H, S and any histories at t = 0, in memory."""
    results = store.to_dataset(found)
    if "h" not in results:
        return results[["status", "H", "S"]]
    return results[["status", "H", "S", "has_history", "h"]].sel(t=0).compute(scheduler="sync")


def _against_histories(problem: Problem, own: xr.Dataset) -> list[str]:
    """A rough start's history does not begin with its ``height``, and so tests nothing."""
    if "h" not in own or problem.is_rough:
        return []
    x = own.x.values[:, None]
    with np.errstate(all="ignore"):
        now = problem.noise_free(x, np.zeros(()))
    same = np.isclose(own.h.values, now, HISTORY_TOLERANCE, HISTORY_TOLERANCE, equal_nan=True)
    differs = ~same & own.has_history.values[..., None]
    if not differs.any():
        return []
    places = np.broadcast_to(x, differs.shape)[differs]
    Lambdas = ", ".join(f"{Lambda:g}" for Lambda in own.Lambda.values[differs.any((1, 2))][:12])
    return [
        f"its height differs between x = {places.min():.3g} and {places.max():.3g} from the stored "
        f"histories at Lambda = {Lambdas}"
    ]
