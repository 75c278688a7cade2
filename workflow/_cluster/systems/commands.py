"""Run a batch system's commands."""

import re
import subprocess
from typing import Any

from workflow._cluster.errors import ClusterError

#: Seconds that a command may take. A busy controller can need a minute.
TIMEOUT = 120


class MissingCommand(ClusterError):
    """The batch system is not on this machine."""


def call(*command: str, harmless: str | None = None, input: str = "", **options: Any) -> str:
    """The command's output, and then its standard error. ``options`` go to ``subprocess.run``.

    Some commands fail when asked about a job that is gone. A failure therefore counts as an answer
    if every line of its message matches the pattern ``harmless``.
    """
    try:
        done = subprocess.run(
            command,
            input=input,
            capture_output=True,
            errors="replace",
            timeout=TIMEOUT,
            start_new_session=True,  # A Ctrl-C in mid-submission would leave a job with no id.
            **options,
        )
    except FileNotFoundError:
        raise MissingCommand(
            f"{command[0]} was not found; run this where the batch system is, or set "
            'kind = "local" under [cluster]'
        ) from None
    except OSError as error:
        raise ClusterError(f"{command[0]} could not be run: {error}") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {TIMEOUT} s") from None
    message = [line for line in (done.stderr or done.stdout).splitlines() if line.strip()]
    is_harmless = harmless and message and all(re.search(harmless, line) for line in message)
    if done.returncode and not is_harmless:
        words = (done.stderr + done.stdout).strip() or f"exit status {done.returncode}"
        raise ClusterError(f"{command[0]} failed: {words}")
    return f"{done.stdout}\n{done.stderr}"
