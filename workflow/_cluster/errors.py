"""The workflow's one exception. A bad study raises ValueError."""

from collections.abc import Iterator
from contextlib import contextmanager


class ClusterError(RuntimeError):
    """The cluster cannot do the work. Every cell that was finished is stored."""


@contextmanager
def explained(trouble: str) -> Iterator[None]:
    """Turn whatever goes wrong in here into a ClusterError of one line: trouble, then cause."""
    try:
        yield
    except ClusterError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ClusterError(f"{trouble}: {cause}") from None
