"""The workers that a run sends its cells to."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client

from workflow._cluster.errors import ClusterError, explained
from workflow._cluster.scheduler import quiet_logs
from workflow._console.progress import note

#: Seconds between counts of the workers.
COUNT_EVERY = 0.5
#: A pool with no worker says so after this many seconds, and each time that the wait doubles.
FIRST_NOTICE = 15.0
#: Seconds in which the user's own scheduler must answer.
CONNECT_TIMEOUT = 10
CONNECTION_LOST = "the connection to the Dask scheduler was lost"


class Pool:
    """A client and its workers. A subclass also replaces the workers that are lost."""

    def __init__(self, client: Client) -> None:
        self.client = client
        #: The number of threads of each connected worker, by its name.
        self.workers: dict[str, int] = {}
        #: When a count last found that a worker had gone.
        self.last_loss = -COUNT_EVERY
        self._addresses: set[str] = set()
        #: When the workers were last counted, and when there last were any.
        self._counted, self._had_workers = -COUNT_EVERY, time.monotonic()
        self._next_notice = FIRST_NOTICE

    def maintain(self, done: int, left: int) -> None:
        """Call this often, with the number of cells that are finished and that are not."""
        if time.monotonic() < self._counted + COUNT_EVERY:
            return
        self._count_workers()
        self._supervise(done, left)

    def check(self) -> None:
        if self.client.status != "running":
            raise ClusterError(CONNECTION_LOST)

    def _count_workers(self) -> None:
        self.check()
        with explained(CONNECTION_LOST):
            found = self.client.scheduler_info(n_workers=-1).get("workers", {})
        self._counted = time.monotonic()
        if self._addresses - found.keys():
            self.last_loss = self._counted
        self._addresses = set(found)
        self.workers = {str(worker["name"]): worker["nthreads"] for worker in found.values()}

    def _supervise(self, done: int, left: int) -> None:
        """What is done after each count of the workers."""
        if self.workers:
            self._had_workers, self._next_notice = self._counted, FIRST_NOTICE
        elif (waited := self._counted - self._had_workers) > self._next_notice:
            self._next_notice = 2 * waited
            self._report_no_workers(waited)

    def _report_no_workers(self, seconds: float) -> None:
        note(f"The Dask scheduler has had no worker for {seconds:.0f} s; still waiting")


class _ClosingClient(Client):
    """Dask leaves a client open if its address is malformed, and then hangs on it at exit."""

    def start(self, **options: Any) -> None:
        try:
            super().start(**options)
        except Exception:
            self.close()
            raise


@contextmanager
def borrowed(client: Client | str) -> Iterator[Pool]:
    """The user's own cluster, by a client or by its scheduler's address. It is left running."""
    with quiet_logs():
        if not isinstance(client, str):
            if client.asynchronous:
                raise ClusterError("the Dask client is asynchronous; give its scheduler's address")
            yield Pool(client)
            return
        with explained(f"the scheduler at {client} cannot be reached"):
            connected = _ClosingClient(client, timeout=CONNECT_TIMEOUT, set_as_default=False)
        try:
            yield Pool(connected)
        finally:
            with suppress(OSError):  # A scheduler that is gone cannot be told.
                connected.close()
