"""The program of a local worker. It lives no longer than its standard input, held by the driver.

That input brings one pickle: the driver's ``sys.path``, and the arguments of ``_serve``.
"""

import asyncio
import gc
import os
import pickle
import signal
import sys
import threading
from typing import Any

#: Written to standard error on joining the scheduler. An end before it is a failure to start.
READY = "The worker is ready"
#: New objects between two garbage collections. Python's default of 700 slows the imports.
GC_THRESHOLD = 50_000


def _end_with_driver() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(settings: dict[str, Any], options: dict[str, Any]) -> None:
    import dask

    dask.config.config.clear()  # Before distributed is imported, and acts on the user's settings.
    dask.config.update(dask.config.config, settings)
    from distributed import Security, Worker

    options["security"] = Security(**options["security"])
    worker = await Worker(**options)
    print(READY, file=sys.stderr, flush=True)
    await worker.finished()
    os._exit(0)  # A plain exit would wait for the current solve, whose result has nowhere to go.


if __name__ == "__main__":
    for key in {"SIGINT", "SIGQUIT"} & signal.Signals.__members__.keys():
        signal.signal(signal.Signals[key], signal.SIG_IGN)  # The keyboard is for the driver.
    gc.set_threshold(GC_THRESHOLD)
    sys.path[:], arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_driver, daemon=True).start()
    asyncio.run(_serve(*arguments))
