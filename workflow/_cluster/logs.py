"""What a worker job's log says about why the job was lost."""

import re
from pathlib import Path

#: So many of a log's last lines are shown.
LAST_LINES = 8
#: A line that states an error, as Python, Dask or a shell writes it.
_ERROR = re.compile(r"^[\w.]*(Error|Exception): |(?i:\berror: )| - (ERROR|CRITICAL) - |not found$")
#: What Dask writes when it cannot reach the scheduler.
_UNREACHABLE = re.compile(r"Timed out (trying to connect|starting worker)|Network is unreachable")


def excerpt(log: Path) -> str:
    """Its end, after its first error: one error causes others, which push it out of the end."""
    try:
        lines = log.read_text(errors="replace").splitlines()
    except OSError as error:
        lines = [f"(it cannot be read: {error.strerror})"]
    shown = lines[-LAST_LINES:] or ["(it is empty)"]
    for number, line in enumerate(lines[:-LAST_LINES], 1):
        if _ERROR.search(line):
            shown = [f"(its first error, on line {number}) {line}", "...", *shown]
            break
    return "\n".join(f"  {line}" for line in shown)


def shows_no_connection(log: Path) -> bool:
    try:
        return bool(_UNREACHABLE.search(log.read_text(errors="replace")))
    except OSError:
        return False
