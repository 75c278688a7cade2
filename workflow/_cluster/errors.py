"""The workflow's one exception. A bad study raises ValueError."""

from collections.abc import Iterator
from contextlib import contextmanager


class ClusterError(RuntimeError):
    """The cluster cannot do the work. Every cell that was finished is stored."""


@contextmanager
def explained(context: str) -> Iterator[None]:
    """Turn whatever goes wrong in here into a ClusterError of one line, "context: cause"."""
    try:
        yield
    except ClusterError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ClusterError(f"{context}: {cause}") from None


@contextmanager
def thread_limit_explained() -> Iterator[None]:
    """Workers can use up the user's allowance of processes, which counts the driver's threads."""
    try:
        yield
    except RuntimeError as error:
        if str(error) != "can't start new thread":
            raise
        raise ClusterError(f"{error}; raise `ulimit -u`, or use fewer workers") from None
