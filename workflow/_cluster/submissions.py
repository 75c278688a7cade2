"""The drivers' jobs that were submitted for a study, so that its status can show those that wait.

Each has a small record beside its log.
"""

import json
from contextlib import suppress
from pathlib import Path

from catalog import disk
from workflow._cluster.errors import ClusterError
from workflow._cluster.scripts import LOGS
from workflow._cluster.systems import SYSTEMS, Phase

SUFFIX = ".job"


def record(folder: Path, log: Path, kind: str, id: str, script: str) -> None:
    """The job is in the queue by now, so a record that cannot be written is no error."""
    job = {"folder": str(folder.resolve()), "kind": kind, "id": id, "script": script}
    with suppress(OSError):
        disk.write(log.with_suffix(SUFFIX), json.dumps(job).encode())


def queued(folder: Path, has_work: bool) -> list[dict[str, str]]:
    """The ``job`` and ``state`` of each that has not ended.

    Unless the study ``has_work`` left, the queue is not asked about a job that has written a log.
    """
    found = []
    for file in sorted((folder / LOGS).glob(f"driver_*{SUFFIX}")):
        has_started = file.with_suffix(".log").exists()
        if has_started and not has_work:
            continue
        with suppress(OSError, ValueError, TypeError, KeyError):  # The record is damaged.
            job = json.loads(file.read_bytes())
            if job["folder"] != str(folder.resolve()):  # The job will not run a copy.
                continue
            try:
                state = _state(job["kind"], job["id"], job["script"])
            except ClusterError:
                state = None if has_started else "unknown, since the queue cannot be read here"
            if state is not None:
                found.append({"job": job["id"], "state": state})
    return found


def _state(kind: str, id: str, script: str) -> str | None:
    """None if the job has ended. Its name is looked for first, since ids are used again."""
    system = SYSTEMS[kind]
    state = system.states([id]).get(id) if system.find(script) else None
    return state.text if state and state.phase != Phase.FINISHED else None
