"""Keep a number of worker jobs in a batch queue, and say what is wrong when none delivers.

Dask's own ``adapt`` resubmits for ever, and keeps the batch system's words to itself.
"""

import itertools
import math
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from workflow._cluster.errors import ClusterError
from workflow._cluster.systems import State, System
from workflow._progress import note

#: Seconds between looks at the queue, while a job has no worker. The pause grows with the wait.
SOONEST, LATEST = 1.0, 60.0
#: A job that waits is reported after this many seconds, and then each time that its wait doubles.
REMARK = 15.0
#: A running job whose workers stay away for this many seconds is cancelled.
ABSENT = 300.0
#: The longest pause before another try, after a job has been refused or has died at its start.
LONGEST_BACKOFF = 600.0
LOG_LINES = 8


@dataclass
class _Job:
    id: str
    log: Path
    #: When it last had a worker, or else was submitted or began to run.
    since: float
    running: bool = False
    connected: bool = False
    remark: float = REMARK


class Jobs:
    """``script`` gives the script of a job whose workers' names begin with its argument."""

    def __init__(self, system: System, script: Callable[[str], str], logs: Path) -> None:
        self._system, self._script, self._logs = system, script, logs
        run = uuid.uuid4().hex[:6]
        self._names = (f"worker_{run}_{number}" for number in itertools.count(1))
        self._jobs: dict[str, _Job] = {}
        self._next_look = self._next_submission = 0.0
        self._backoff, self._fruitless, self._done = 0.0, 0, 0

    def tend(self, wanted: int, workers: Collection[str], done: int) -> None:
        """Call this often, with the connected workers' names and the count of finished cells."""
        now, present = time.monotonic(), {name.partition("-")[0] for name in workers}
        if done > self._done:
            self._done, self._fruitless = done, 0
        for job in (self._jobs[name] for name in present & self._jobs.keys()):
            if not job.connected:
                self._backoff = 0.0
            job.since, job.running, job.connected = now, True, True
        absent = self._jobs.keys() - present
        if absent and now > self._next_look:
            shortest_wait = now - max(self._jobs[name].since for name in absent)
            self._next_look = now + min(max(SOONEST, shortest_wait / 5), LATEST)
            self._look_for(absent, patience=math.inf if present else max(3, 2 * wanted))
        while len(self._jobs) < wanted and time.monotonic() >= self._next_submission:
            self._submit()

    def release(self) -> None:
        if ids := [job.id for job in self._jobs.values()]:
            self._jobs.clear()
            with suppress(ClusterError):  # Some may have ended by themselves.
                self._system.cancel(ids)

    def _submit(self) -> None:
        name = next(self._names)
        log = self._logs / f"{name}.log"
        try:
            id = self._system.submit(self._script(name), log)
        except ClusterError as error:
            # Once the script has been seen to work, a refusal is a quota or a busy controller.
            if not self._jobs and (not self._done or self._backoff >= LONGEST_BACKOFF):
                raise ClusterError(f"the worker job was not accepted. {error}") from None
            note(f"A worker job was not accepted, and will be offered again. {error}")
            self._back_off(least=REMARK)
        else:
            self._jobs[name] = _Job(id, log, time.monotonic())
            note(f"Submitted worker job {id}; its log is {log}")

    def _look_for(self, names: Collection[str], patience: float) -> None:
        try:
            queue = self._system.queue()
        except ClusterError as error:
            note(f"The queue cannot be read for now. {error}")
            self._next_look += LATEST
            return
        for name in names:
            job = self._jobs[name]
            if job.id in queue and self._worth_waiting(job, queue[job.id]):
                continue
            if job.id in queue:
                with suppress(ClusterError):
                    self._system.cancel([job.id])
            del self._jobs[name]
            self._mourn(job, patience)

    def _worth_waiting(self, job: _Job, state: State) -> bool:
        if state.running != job.running:
            job.running, job.since, job.remark = state.running, time.monotonic(), REMARK
        waited = time.monotonic() - job.since
        if waited > job.remark:
            job.remark = 2 * waited
            note(
                f"Job {job.id} has run for {waited:.0f} s with no worker connected; see {job.log}"
                if job.running
                else f"Job {job.id} has waited {waited:.0f} s in the queue: {state.words}"
            )
        return not job.running or waited < ABSENT

    def _mourn(self, job: _Job, patience: float) -> None:
        self._fruitless += 1
        how = "ended" if job.connected else "ended before any worker connected"
        if self._fruitless >= patience:
            advice = (
                "Is the walltime shorter than one cell takes?"
                if job.connected
                else "If the nodes cannot reach this host, set `interface`, or use `kpz submit`."
            )
            raise ClusterError(
                f"{self._fruitless} worker jobs in a row finished no cell. Job {job.id} {how}. "
                f"Its log, {job.log}, ends:\n{_tail(job.log)}\n{advice}"
            )
        note(f"Job {job.id} {how}, and will be replaced; see {job.log}")
        if not job.connected:
            self._back_off(least=SOONEST)

    def _back_off(self, least: float) -> None:
        if time.monotonic() >= self._next_submission:
            self._backoff = min(max(2 * self._backoff, least), LONGEST_BACKOFF)
            self._next_submission = time.monotonic() + self._backoff


def _tail(log: Path) -> str:
    try:
        lines = log.read_text(errors="replace").splitlines()[-LOG_LINES:]
    except OSError:
        lines = ["(there is no log; can the nodes write to this folder?)"]
    return "\n".join(f"  {line}" for line in lines or ["(it is empty)"])
