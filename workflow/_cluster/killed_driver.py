"""Clean up after a driver that was killed: remove its TLS keys, and cancel its worker jobs."""

import json
import socket
import time
from contextlib import suppress
from pathlib import Path

from catalog import disk
from workflow._cluster.errors import ClusterError
from workflow._cluster.scripts import KEYS
from workflow._cluster.systems import SYSTEMS
from workflow._console.progress import note

#: Beside the keys, so that a clean stop removes it with them.
RECORD = Path(KEYS, "jobs.json")
#: Seconds for which an id is trusted. A batch system gives it to another job in the end.
ID_LIFETIME = 3 * 86400


def record(folder: Path, kind: str, ids: list[str]) -> None:
    """Note the jobs that the run in ``folder`` holds."""
    held = {"kind": kind, "ids": ids, "host": socket.gethostname(), "since": time.time()}
    with suppress(OSError), disk.replacing(folder / RECORD) as draft:
        draft.touch(mode=0o600)
        draft.write_text(json.dumps(held | {"folder": str(folder.resolve())}))


def clear(folder: Path) -> None:
    """Call this with the study's lock held, so that the run that left them is known to be over."""
    with suppress(OSError, ValueError, TypeError, KeyError):  # There is no record, or half of one.
        held = json.loads((folder / RECORD).read_bytes())
        if held.pop("folder") == str(folder.resolve()):  # A copy's original may still be running.
            _cancel(**held)
    disk.remove(folder / KEYS)


def _cancel(kind: str, ids: list[str], host: str, since: float) -> None:
    if not ids:
        return
    left = f"A run on {host} was killed while it held worker jobs {', '.join(ids)}."
    # Another host may belong to another cluster, where the same id is another job.
    if host != socket.gethostname() or time.time() - since > ID_LIFETIME:
        note(f"{left} Cancel any that still wait; each ends by itself soon after it starts.")
        return
    try:
        SYSTEMS[kind].cancel(ids)
    except ClusterError as error:
        note(f"{left} Not all could be cancelled; they may have ended. {error}")
    else:
        note(f"{left} They are cancelled.")
