"""The one exception of our own. Bad arguments raise ValueError."""

from collections.abc import Iterator
from contextlib import contextmanager


class ConvergenceError(RuntimeError):
    """Raised in place of a doubtful answer.

    ``iterations`` and ``residual`` say where the solver stopped, if it got as far as iterating.
    """

    def __init__(self, message: str, iterations: int = 0, residual: float = float("nan")) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.residual = residual


def check_range(Lambda: float, ends: tuple[float, float], subject: str) -> None:
    """Refuse a Lambda beyond the ``ends``. The ``subject`` says what is done between them."""
    low, high = ends
    if not low <= Lambda <= high:
        raise ValueError(f"Lambda = {Lambda:g} is out of range: {subject} from {low:g} to {high:g}")


@contextmanager
def failure_prefix(prefix: str) -> Iterator[None]:
    """Begin the message of any ``ConvergenceError`` with these words, which say where it arose."""
    try:
        yield
    except ConvergenceError as error:
        raise ConvergenceError(f"{prefix}{error}", error.iterations, error.residual) from None
