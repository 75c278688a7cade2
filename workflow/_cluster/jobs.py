"""Keep a number of worker jobs in a batch queue, and say what is wrong when none finishes a cell.

Dask's own ``adapt`` resubmits for ever, and hides the batch system's messages.
"""

import itertools
import math
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from workflow._cluster import logs
from workflow._cluster.cancelling import Canceller
from workflow._cluster.errors import ClusterError
from workflow._cluster.systems import Phase, State, System
from workflow._console.progress import note

#: Seconds between polls of the queue, while a job has no worker. The pause grows with the wait.
SHORTEST_POLL, LONGEST_POLL = 1.0, 60.0
#: A job that waits is reported after this many seconds, and then each time that its wait doubles.
FIRST_NOTICE = 15.0
#: A running job whose workers stay away for this many seconds is cancelled.
NO_WORKER_TIMEOUT = 300.0
#: Seconds for which a job may be missing from the listing, which can lag behind a submission.
UNLISTED_TIMEOUT = 5.0
#: Seconds for which an ending job is followed, to learn whether it finishes or is requeued. On a
#: node that does not answer it may stay so, and is then cancelled and replaced.
ENDING_TIMEOUT = 30.0
#: The longest pause before another try, after a job has been refused or has died at its start.
LONGEST_BACKOFF = 600.0
#: Seconds of one call that go on submitting. The driver stores no cell meanwhile.
SUBMIT_SECONDS = 1.0
#: The pause between two polls is this share of the time for which the jobs have waited.
POLL_SHARE = 0.2
#: With no worker, a run stops once it has lost two jobs for each that it wants, and at least three.
LOSSES_PER_JOB, LEAST_LOSSES = 2, 3


@dataclass
class _Job:
    id: str
    log: Path
    #: When it last had a worker, or else was submitted or began to run.
    since: float
    running: bool = False
    connected: bool = False
    #: The wait, in seconds, after which it is next reported.
    next_notice: float = FIRST_NOTICE
    #: Since when the listing has lacked it.
    unlisted_since: float | None = None
    #: Since when it has been listed as ending.
    ending_since: float | None = None


def worker_names() -> Iterator[str]:
    """A name for each job of one run. No other run has the same names."""
    run = uuid.uuid4().hex[:6]
    return (f"worker_{run}_{number}" for number in itertools.count(1))


class Jobs:
    """``script`` gives the script of a job whose workers' names begin with its argument."""

    def __init__(self, system: System, script: Callable[[str], str], log_folder: Path) -> None:
        self._system, self._script, self._logs = system, script, log_folder
        self._names, self._canceller = worker_names(), Canceller(system)
        self._jobs: dict[str, _Job] = {}
        self._next_poll = self._next_submission = 0.0
        #: The last pause after a job that failed to start, and after a failed poll.
        self._backoff = self._poll_backoff = 0.0
        #: The cells that are finished, and the jobs that were lost since the last of them.
        self._done = self._lost_in_a_row = 0

    @property
    def ids(self) -> list[str]:
        """Of every job that may still be in the queue."""
        return [*(job.id for job in self._jobs.values()), *sorted(self._canceller.ids)]

    def maintain(self, wanted: int, workers: Collection[str], done: int) -> None:
        """Call this often, with the connected workers' names and the count of finished cells."""
        now, present = time.monotonic(), {name.partition("-")[0] for name in workers}
        if done > self._done:
            self._done, self._lost_in_a_row = done, 0
        for job in (self._jobs[name] for name in present & self._jobs.keys()):
            if not job.connected:
                self._backoff = 0.0
            job.since, job.running, job.connected = now, True, True
            job.unlisted_since = job.ending_since = None
        absent = self._jobs.keys() - present
        if absent and now > self._next_poll:
            wait = now - max(self._jobs[name].since for name in absent)
            self._next_poll = now + min(max(SHORTEST_POLL, POLL_SHARE * wait), LONGEST_POLL)
            self._poll(absent, math.inf if present else max(LEAST_LOSSES, LOSSES_PER_JOB * wanted))
        self._canceller.retry()
        until = time.monotonic() + SUBMIT_SECONDS
        while len(self._jobs) < wanted and self._next_submission <= time.monotonic() < until:
            self._submit()

    def release(self) -> None:
        """Cancel every job."""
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
            self._back_off(least=FIRST_NOTICE)
        else:
            self._jobs[name] = _Job(id, log, time.monotonic())
            note(f"Submitted worker job {id}; its log is {log}")

    def _poll(self, names: Collection[str], most_lost: float) -> None:
        """Ask the queue about these jobs, which have no worker, and drop those that are lost."""
        try:
            states = self._system.states([self._jobs[name].id for name in names])
        except ClusterError as error:
            note(f"The queue cannot be read for now, so the jobs are left as they are. {error}")
            self._poll_backoff = _doubled(self._poll_backoff, least=2 * SHORTEST_POLL)
            self._next_poll = time.monotonic() + self._poll_backoff
            return
        self._poll_backoff = 0.0
        for name in names:
            job = self._jobs[name]
            state = states.get(job.id, State(Phase.UNLISTED))
            if not self._worth_waiting(job, state):
                if state.phase == Phase.FINISHED:
                    self._canceller.watch(job.id)
                else:
                    self._canceller.cancel([job.id])
                del self._jobs[name]
                self._handle_lost_job(job, state, most_lost)

    def _worth_waiting(self, job: _Job, state: State) -> bool:
        if state.phase == Phase.UNLISTED:
            job.unlisted_since = job.unlisted_since or time.monotonic()
            return time.monotonic() < job.unlisted_since + UNLISTED_TIMEOUT
        if state.phase == Phase.ENDING:
            job.ending_since = job.ending_since or time.monotonic()
            return time.monotonic() < job.ending_since + ENDING_TIMEOUT
        if state.phase in (Phase.FINISHED, Phase.STUCK):
            return False
        job.unlisted_since = job.ending_since = None
        running = state.phase == Phase.RUNNING
        if job.running and not running:
            note(f"Job {job.id} is back in the queue, and will run again: {state.text}")
        if running != job.running:
            job.running, job.since, job.next_notice = running, time.monotonic(), FIRST_NOTICE
        waited = time.monotonic() - job.since
        if waited > job.next_notice:
            job.next_notice = 2 * waited
            where = f"see {log}" if (log := self._log_of(job)) else "it has written no log yet"
            note(
                f"Job {job.id} has run for {waited:.0f} s with no worker connected; {where}"
                if job.running
                else f"Job {job.id} has waited {waited:.0f} s in the queue: {state.text}"
            )
        return not job.running or waited < NO_WORKER_TIMEOUT

    def _handle_lost_job(self, job: _Job, state: State, most_lost: float) -> None:
        """Say that it will be replaced, or stop the run if ``most_lost`` were lost in a row."""
        self._lost_in_a_row += 1
        event, log = f"Job {job.id} {_what_happened(job, state)}", self._log_of(job)
        if self._lost_in_a_row >= most_lost:
            lines = [f"{self._lost_in_a_row} worker jobs in a row finished no cell. {event}."]
            if log and state.phase != Phase.STUCK:
                lines[0] += f" Its log, {log}, ends:"
                lines += filter(None, [logs.excerpt(log), _advice(job, log)])
            elif state.phase in (Phase.FINISHED, Phase.ENDING, Phase.RUNNING):
                lines.append(f"It left no log. If it started, can the nodes write to {self._logs}?")
            raise ClusterError("\n".join(lines))
        note(f"{event}. It will be replaced" + (f"; see {log}" if log else ""))
        if not job.connected:
            self._back_off(least=SHORTEST_POLL)

    def _log_of(self, job: _Job) -> Path | None:
        return next(filter(os.path.isfile, (job.log, self._system.output_file(job.log))), None)

    def _back_off(self, least: float) -> None:
        if time.monotonic() >= self._next_submission:
            self._backoff = _doubled(self._backoff, least)
            self._next_submission = time.monotonic() + self._backoff


def _doubled(pause: float, least: float) -> float:
    return min(max(2 * pause, least), LONGEST_BACKOFF)


def _what_happened(job: _Job, state: State) -> str:
    early = "" if job.connected else " before any worker connected"
    match state.phase:
        case Phase.STUCK:
            return f"was held with an error ({state.text})"
        case Phase.UNLISTED:
            return "is not listed in the queue" + ("" if job.connected else ", and had no worker")
        case Phase.FINISHED | Phase.ENDING:
            return f"ended{early} ({state.text})"
    return f"was cancelled{early}, having run for {NO_WORKER_TIMEOUT:.0f} s with no worker"


def _advice(job: _Job, log: Path) -> str | None:
    if job.connected:
        return "Is the walltime shorter than one cell takes?"
    if logs.shows_no_connection(log):
        return (
            "If the nodes cannot reach this host, set `interface` to this host's name for a "
            "network that they share, or use `kpz submit`."
        )
    return None
