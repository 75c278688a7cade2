"""A round: copy a study, run it, kill something, run it again to the end, and check each stage."""

import itertools
import shutil
import signal
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import catalog
from benchmarks.kills.cluster import Cluster, fork
from benchmarks.kills.driver import Moment, drive
from benchmarks.kills.ledger import Key, Ledger
from benchmarks.kills.reader import Reader

#: Seconds between the live reader's looks, and before a run is taken to hang.
NAP, PATIENCE = 0.15, 120.0


@dataclass(frozen=True)
class Change:
    """The study with these keys is run on a copy of the folder ``before``, if there is one."""

    name: str
    before: Path | None
    keys: dict[str, Any]

    @property
    def cells(self) -> set[Key]:
        L = self.keys["initial"].get("L")
        axes = L if isinstance(L, list) else [L], self.keys["Lambda"], self.keys["resolution"]
        return set(itertools.product(*axes))


def migration(name: str, fixture: Path) -> Change:
    """A study in format 1 gains a Lambda below all of its own, which moves every cell."""
    keys = catalog.open_study(fixture).attrs["study"]
    return Change(name, fixture, keys | {"Lambda": [keys["Lambda"][0] - 0.5, *keys["Lambda"]]})


@dataclass
class Rounds:
    cluster: Cluster
    ledger: Ledger
    sabotage: str | None = None
    faults: set[tuple[str, str]] = field(default_factory=set)
    reads: Counter[str] = field(default_factory=Counter)
    #: How many kills have landed where.
    landed: Counter[str] = field(default_factory=Counter)

    def play(self, change: Change, folder: Path, moment: Moment | None = None) -> str | None:
        """The phase in which the kill landed, unless the run was over by then."""
        if change.before:
            shutil.copytree(change.before, folder)
        reader = Reader(folder, self.faults, self.reads)
        reader.look()
        killed = self._run(change, folder, reader, moment)
        landed = self.ledger.read("kill")
        if killed:
            self._run(change, folder, reader, None)
        for key in change.cells - reader.published():
            self.faults.add(("lost", f"{key} is not in the finished lattice"))
        return landed[0][0] if landed and (killed or (moment and moment.worker)) else None

    def _run(self, change: Change, folder: Path, reader: Reader, moment: Moment | None) -> bool:
        """Whether the driver was killed."""
        self.ledger.clear()
        finished, deadline = set(reader.finished), time.monotonic() + PATIENCE
        driver = fork(
            drive, change.keys, folder, self.cluster.address, self.ledger, moment, self.sabotage
        )
        looks = itertools.cycle((lambda: reader.look(self.ledger.read("record")), reader.look_back))
        while driver.join(NAP) or driver.is_alive():
            if time.monotonic() > deadline:
                driver.terminate()
                raise TimeoutError(f"the run hangs as it {change.name}, at {moment}")
            self.cluster.replace_workers()
            next(looks)()
        self.cluster.replace_workers()
        killed = bool(moment) and driver.exitcode == -signal.SIGKILL
        if driver.exitcode and not killed:
            self.faults.add(("failed", folder.with_suffix(".log").read_text()))

        records = Counter(self.ledger.read("record"))
        reader.look(records)
        if not killed:
            reader.look_back()
        solves = set(self.ledger.read("solve"))
        assert records.keys() <= solves or moment is None, "the workers' solves go unnoted"
        for key in (finished & solves) | {key for key, count in records.items() if count > 1}:
            self.faults.add(("solved twice", f"{key}"))
        return killed
