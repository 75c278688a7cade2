"""The workers that a run sends its cells to."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from workflow._cluster.errors import ClusterError
from workflow._progress import note

#: Seconds between counts of the workers.
CENSUS = 0.5
#: A pool with no worker says so after this many seconds, and each time that the wait doubles.
REMARK = 15.0
CONNECT_TIMEOUT = 10


class Pool:
    """A client whose cluster looks after itself."""

    def __init__(self, client: Client) -> None:
        self.client = client
        #: The number of threads of each connected worker, by its name.
        self.workers: dict[str, int] = {}
        self._counted, self._staffed = -CENSUS, time.monotonic()
        self._remark = REMARK

    def tend(self, done: int, left: int) -> None:
        """Call this often, with the number of cells that are finished and that are not."""
        if time.monotonic() < self._counted + CENSUS:
            return
        self._counted = time.monotonic()
        if self.client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost")
        found = self.client.scheduler_info(n_workers=-1).get("workers", {}).values()
        self.workers = {str(worker["name"]): worker["nthreads"] for worker in found}
        self._supervise(done, left)

    def _supervise(self, done: int, left: int) -> None:
        if self.workers:
            self._staffed, self._remark = self._counted, REMARK
        elif (waited := self._counted - self._staffed) > self._remark:
            self._remark = 2 * waited
            self._deserted(waited)

    def _deserted(self, seconds: float) -> None:
        note(f"The Dask scheduler has had no worker for {seconds:.0f} s; still waiting")


@contextmanager
def borrowed(client: Client | str) -> Iterator[Pool]:
    """The user's own cluster, by a client or by its scheduler's address. It is left running."""
    if not isinstance(client, str):
        yield Pool(client)
        return
    try:
        connected = Client(client, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:
        raise ClusterError(f"the scheduler at {client} cannot be reached: {error}") from None
    try:
        yield Pool(connected)
    finally:
        connected.close()
