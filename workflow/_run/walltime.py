"""Notice a call that outlasts the batch jobs of its workers.

Dask sends the call of a lost worker to another one, where it starts again. A call that needs more
than one walltime would so use up job after job. The scheduler knows what each worker is running and
for how long, so the driver keeps the last report of each, and reads it when the worker has gone.
"""

import time
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

from distributed import Client

from workflow._console.progress import clock
from workflow._plan.walltime import outlasted
from workflow._study.cluster import seconds_of

#: Seconds between two reports. The user's own scheduler logs each one, so it is asked less often.
OWN_PERIOD, BORROWED_PERIOD = 1.0, 5.0
#: A worker is taken to have reached its walltime if it lived for this share of it, less so many
#: seconds for the job's start. It must have lived for half of it in any case.
LIFE_SHARE, START_SECONDS = 0.9, 60.0
#: If the walltime is unknown, any worker that lived for so many seconds may have reached it.
LEAST_LIFE = 30.0
#: A call had a whole job if it began within so many seconds of its worker, and in the first
#: quarter of that worker's life.
FIRST_SECONDS = 15.0
#: A call is also given up when so many workers have each spent a quarter of their life on it.
MOST_INTERRUPTIONS = 3


class Report(NamedTuple):
    """What is known of one worker. The times are by the scheduler's clock."""

    first_seen: float
    last_seen: float
    #: The seconds for which each of its calls had run, by Dask's key.
    running: dict[Hashable, float]


class WalltimeWatch:
    """``walltime`` is that of the workers' jobs, or None if they are the user's own."""

    def __init__(self, client: Client, walltime: str | None) -> None:
        self._client, self._walltime = client, walltime
        self._period = OWN_PERIOD if walltime else BORROWED_PERIOD
        self._next_report = time.monotonic()
        self._reports: dict[str, Report] = {}
        self._interruptions = Counter[Hashable]()

    def hopeless_calls(self) -> dict[Hashable, str]:
        """The keys of the calls that are newly shown not to fit, each with a message."""
        hopeless = {}
        for first_seen, last_seen, running in self._lost_workers():
            life = last_seen - first_seen
            for key, seconds in running.items():
                if message := self._judge(key, seconds, life):
                    hopeless[key] = message
        return hopeless

    def _judge(self, key: Hashable, seconds: float, life: float) -> str | None:
        """Why to give up a call that had run for so long, when a worker of this age was lost."""
        walltime = seconds_of(self._walltime) if self._walltime else None
        least = max(walltime / 2, LIFE_SHARE * walltime - START_SECONDS) if walltime else LEAST_LIFE
        if life < least or seconds < life / 4:
            return None
        self._interruptions[key] += 1
        is_repeated = self._interruptions[key] >= MOST_INTERRUPTIONS
        if self._walltime and walltime:
            had_whole_job = seconds >= min(walltime, life - min(FIRST_SECONDS, life / 4))
            return outlasted(self._walltime) if had_whole_job or is_repeated else None
        if not is_repeated:
            return None
        return (
            f"{MOST_INTERRUPTIONS} workers ended while they ran it, the last after "
            f"{clock(seconds)}; is the walltime of their jobs too short, or their memory too small?"
        )

    def _lost_workers(self) -> list[Report]:
        """The last reports of the workers that have gone since the scheduler was last asked."""

        def ask(dask_scheduler: Any) -> dict[str, tuple[float, dict[Hashable, float]]]:
            """Defined in here, it is sent as code, so the scheduler need not have this package."""
            return {
                address: (worker.last_seen, {task.key: s for task, s in worker.executing.items()})
                for address, worker in dask_scheduler.workers.items()
            }

        if time.monotonic() < self._next_report:
            return []
        try:
            workers = self._client.run_on_scheduler(ask)
        except Exception:  # The pool reports a scheduler that is lost.
            return []
        finally:
            self._next_report = time.monotonic() + self._period
        before, self._reports = self._reports, {}
        for address, (last_seen, running) in workers.items():
            first_seen = before.pop(address).first_seen if address in before else last_seen
            self._reports[address] = Report(first_seen, last_seen, dict(running))
        return list(before.values())
