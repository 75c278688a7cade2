"""A real run, which notes what it does, and sends SIGKILL at the moment that it is given.

A run is always in one *phase*, and takes *steps* in it. While it solves, a step is the start or a
recorded cell. While it extends or publishes, a step is any change to a file or a folder. So the
moments are spread over the states that a disk can be left in, however briefly each one lasts.
"""

import itertools
import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import workflow
from benchmarks.kills.ledger import Ledger
from catalog.store import Snapshot, Writer, _writer

#: Seconds between publications, so that some overlap the solves. The store's own outlast a round.
PAUSE = 0.15
SABOTAGES = ("lose", "repeat", "mislabel")

_CHANGES = {"os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link"}


@dataclass(frozen=True)
class Moment:
    """``delay`` seconds after a step of a phase, ``worker`` is killed, or else the driver."""

    phase: str
    step: int
    delay: float
    worker: int | None


class _Watch:
    def __init__(self, ledger: Ledger, moment: Moment | None, L: Any) -> None:
        self._ledger, self._moment, self._L = ledger, moment, L
        self._phase = "starts"
        self.steps: Counter[str] = Counter()

    def install(self) -> None:
        extend, record, publish = Writer.extend, Writer.record, _writer.publish

        def extending(*arguments: Any, **options: Any) -> None:
            self._phase = "extends"
            extend(*arguments, **options)
            self._phase = "solves"
            self._step("solves")

        def recording(writer: Writer, cell: Mapping[str, Any]) -> None:
            record(writer, cell)
            self._ledger.note("record", cell.get("L", self._L), cell["Lambda"], cell["resolution"])
            self._step("solves")

        def publishing(*arguments: Any, **options: Any) -> Any:
            before = self._phase
            self._phase = "extends" if before == "extends" else "publishes"
            manifest = publish(*arguments, **options)
            self._phase = before
            return manifest

        Writer.extend, Writer.record, _writer.publish = extending, recording, publishing
        sys.addaudithook(self._audit)

    def _audit(self, event: str, details: tuple[Any, ...]) -> None:
        writes = event == "open" and details[2] & os.O_CREAT and not details[2] & os.O_APPEND
        if (writes or event in _CHANGES) and self._phase in ("extends", "publishes"):
            self._step(self._phase)

    def _step(self, phase: str) -> None:
        moment = self._moment
        if moment and (moment.phase, moment.step) == (phase, self.steps[phase]):
            threading.Timer(moment.delay, self._kill, [moment.worker or os.getpid()]).start()
        self.steps[phase] += 1

    def _kill(self, pid: int) -> None:
        self._ledger.note("kill", self._phase)
        os.kill(pid, signal.SIGKILL)


def drive(
    keys: dict[str, Any],
    folder: Path,
    address: str,
    ledger: Ledger,
    moment: Moment | None,
    sabotage: str | None,
) -> None:
    with folder.with_suffix(".log").open("w") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    if moment and moment.phase == "publishes":
        _writer.PAUSE, _writer.THRIFT = PAUSE, 1.0
    _sabotage(sabotage, keys["resolution"])
    watch = _Watch(ledger, moment, keys["initial"].get("L"))
    watch.install()
    workflow.run(workflow.Study(**keys), folder, address, report=False)
    ledger.note("steps", watch.steps)
    os._exit(0)  # A kill that is still to come would hit no run.


def _sabotage(how: str | None, resolutions: list[int]) -> None:
    """Break the store, to show that the checks notice."""
    record = Writer.record
    if how == "lose":
        turns = itertools.cycle((True, False))
        Writer.record = lambda writer, cell: record(writer, cell) if next(turns) else None
    elif how == "repeat":
        missing = Snapshot.missing
        Snapshot.missing = lambda found, *asked, **more: missing(
            Snapshot(found.folder), *asked, **more
        )
    elif how == "mislabel":
        mirror = dict(zip(resolutions, reversed(resolutions), strict=True))
        Writer.record = lambda writer, cell: record(
            writer, {**cell, "resolution": mirror[cell["resolution"]]}
        )
