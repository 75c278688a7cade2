"""Run a batch system's commands."""

import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from workflow._cluster.errors import ClusterError

#: Seconds that a command may take. A busy controller can need a minute.
PATIENCE = 120


class MissingCommand(ClusterError):
    """The batch system is not on this machine."""


def call(
    command: Sequence[str],
    environment: Mapping[str, str],
    *,
    script: str = "",
    folder: Path | None = None,
    harmless: str | None = None,
) -> str:
    """The command's output, and then its remarks on standard error.

    Some commands fail when asked about a job that is gone. A failure is therefore an answer if
    every remark matches the pattern ``harmless``.
    """
    try:
        done = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE,
            start_new_session=True,  # A Ctrl-C in mid-submission would leave a job with no id.
        )
    except FileNotFoundError:
        raise MissingCommand(
            f"{command[0]} was not found; run this where the batch system is, or set "
            'kind = "local" under [cluster]'
        ) from None
    except OSError as error:
        raise ClusterError(f"{command[0]} could not be run: {error}") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {PATIENCE} s") from None
    remarks = [line for line in (done.stderr or done.stdout).splitlines() if line.strip()]
    excused = harmless and remarks and all(re.search(harmless, line) for line in remarks)
    if done.returncode and not excused:
        words = (done.stderr + done.stdout).strip() or f"exit status {done.returncode}"
        raise ClusterError(f"{command[0]} failed: {words}")
    return f"{done.stdout}\n{done.stderr}"
