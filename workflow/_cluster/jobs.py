"""Keep a number of worker jobs in a batch queue, and say what is wrong when none delivers.

Dask's own ``adapt`` resubmits for ever, and keeps the batch system's words to itself.
"""

import itertools
import math
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from workflow._cluster.cancelling import Canceller
from workflow._cluster.errors import ClusterError
from workflow._cluster.systems import Phase, State, System
from workflow._console.progress import note

#: Seconds between looks at the queue, while a job has no worker. The pause grows with the wait.
SOONEST, LATEST = 1.0, 60.0
#: A job that waits is reported after this many seconds, and then each time that its wait doubles.
REMARK = 15.0
#: A running job whose workers stay away for this many seconds is cancelled.
ABSENT = 300.0
#: Seconds for which a job may be missing from the listing, which can lag behind a submission.
UNLISTED = 5.0
#: The longest pause before another try, after a job has been refused or has died at its start.
LONGEST_BACKOFF = 600.0
#: Seconds of one call that go on submitting. The driver stores no cell meanwhile.
SUBMITTING = 1.0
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
    #: Since when the listing has lacked it.
    missed: float | None = None


def worker_names() -> Iterator[str]:
    """For the jobs of one run."""
    run = uuid.uuid4().hex[:6]
    return (f"worker_{run}_{number}" for number in itertools.count(1))


class Jobs:
    """``script`` gives the script of a job whose workers' names begin with its argument."""

    def __init__(self, system: System, script: Callable[[str], str], logs: Path) -> None:
        self._system, self._script, self._logs = system, script, logs
        self._names, self._canceller = worker_names(), Canceller(system)
        self._jobs: dict[str, _Job] = {}
        self._next_look = self._next_submission = 0.0
        self._backoff, self._fruitless, self._done = 0.0, 0, 0
        self._blind_pause = 0.0

    @property
    def ids(self) -> list[str]:
        """Of every job that may still be in the queue."""
        return [*(job.id for job in self._jobs.values()), *sorted(self._canceller.ids)]

    def tend(self, wanted: int, workers: Collection[str], done: int) -> None:
        """Call this often, with the connected workers' names and the count of finished cells."""
        now, present = time.monotonic(), {name.partition("-")[0] for name in workers}
        if done > self._done:
            self._done, self._fruitless = done, 0
        for job in (self._jobs[name] for name in present & self._jobs.keys()):
            if not job.connected:
                self._backoff = 0.0
            job.since, job.running, job.connected, job.missed = now, True, True, None
        absent = self._jobs.keys() - present
        if absent and now > self._next_look:
            shortest_wait = now - max(self._jobs[name].since for name in absent)
            self._next_look = now + min(max(SOONEST, shortest_wait / 5), LATEST)
            self._look_for(absent, patience=math.inf if present else max(3, 2 * wanted))
        self._canceller.tend()
        until = time.monotonic() + SUBMITTING
        while len(self._jobs) < wanted and self._next_submission <= time.monotonic() < until:
            self._submit()

    def release(self) -> None:
        self._canceller.finish(job.id for job in self._jobs.values())
        self._jobs.clear()

    def _submit(self) -> None:
        name = next(self._names)
        script, log = self._script(name), self._logs / f"{name}.log"
        try:
            id = self._canceller.submit(script, log)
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
            states = self._system.states([self._jobs[name].id for name in names])
        except ClusterError as error:
            note(f"The queue cannot be read for now, so the jobs are left as they are. {error}")
            self._blind_pause = min(max(2 * self._blind_pause, 2 * SOONEST), LONGEST_BACKOFF)
            self._next_look = time.monotonic() + self._blind_pause
            return
        self._blind_pause = 0.0
        for name in names:
            job = self._jobs[name]
            state = states.get(job.id, State(Phase.UNLISTED))
            if not self._worth_waiting(job, state):
                if state.phase != Phase.FINISHED:
                    self._canceller.cancel([job.id])
                del self._jobs[name]
                self._mourn(job, state, patience)

    def _worth_waiting(self, job: _Job, state: State) -> bool:
        if state.phase == Phase.UNLISTED:
            job.missed = job.missed or time.monotonic()
            return time.monotonic() < job.missed + UNLISTED
        if state.phase in (Phase.FINISHED, Phase.STUCK):
            return False
        job.missed, running = None, state.phase == Phase.RUNNING
        if running != job.running:
            job.running, job.since, job.remark = running, time.monotonic(), REMARK
        waited = time.monotonic() - job.since
        if waited > job.remark:
            job.remark = 2 * waited
            where = f"see {log}" if (log := self._log_of(job)) else "it has written no log yet"
            note(
                f"Job {job.id} has run for {waited:.0f} s with no worker connected; {where}"
                if job.running
                else f"Job {job.id} has waited {waited:.0f} s in the queue: {state.words}"
            )
        return not job.running or waited < ABSENT

    def _mourn(self, job: _Job, state: State, patience: float) -> None:
        self._fruitless += 1
        fate, log = f"Job {job.id} {_fate(job, state)}", self._log_of(job)
        if self._fruitless >= patience:
            lines = [f"{self._fruitless} worker jobs in a row finished no cell. {fate}."]
            if log and state.phase != Phase.STUCK:
                lines[0] += f" Its log, {log}, ends:"
                lines += [_tail(log), _advice(job)]
            elif state.phase in (Phase.FINISHED, Phase.RUNNING):
                lines.append(f"It left no log. If it started, can the nodes write to {self._logs}?")
            raise ClusterError("\n".join(lines))
        note(f"{fate}. It will be replaced" + (f"; see {log}" if log else ""))
        if not job.connected:
            self._back_off(least=SOONEST)

    def _log_of(self, job: _Job) -> Path | None:
        return next(filter(os.path.isfile, (job.log, self._system.report(job.log))), None)

    def _back_off(self, least: float) -> None:
        if time.monotonic() >= self._next_submission:
            self._backoff = min(max(2 * self._backoff, least), LONGEST_BACKOFF)
            self._next_submission = time.monotonic() + self._backoff


def _fate(job: _Job, state: State) -> str:
    early = "" if job.connected else " before any worker connected"
    match state.phase:
        case Phase.STUCK:
            return f"was held with an error ({state.words})"
        case Phase.UNLISTED:
            return "is not listed in the queue" + ("" if job.connected else ", and had no worker")
        case Phase.FINISHED:
            return f"ended{early} ({state.words})"
    return f"was cancelled{early}, having run for {ABSENT:.0f} s with no worker"


def _advice(job: _Job) -> str:
    if job.connected:
        return "Is the walltime shorter than one cell takes?"
    return "If the nodes cannot reach this host, set `interface`, or use `kpz submit`."


def _tail(log: Path) -> str:
    try:
        lines = log.read_text(errors="replace").splitlines()[-LOG_LINES:]
    except OSError as error:
        lines = [f"(it cannot be read: {error.strerror})"]
    return "\n".join(f"  {line}" for line in lines or ["(it is empty)"])
