"""The settings under which every computation runs, so that the caller's own change no answer."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg  # The controller sees only the libraries that are loaded.
import scipy.special
from threadpoolctl import ThreadpoolController

_THREADS = ThreadpoolController()


@contextmanager
def ignoring_float_errors() -> Iterator[None]:
    """Let overflow, underflow and invalid operations pass. This is also a decorator.

    The tails of exp(-h/2) underflow, a wall is infinite, and a trial step may overflow. The code
    checks its results for these, so neither ``np.seterr`` nor a warnings filter may interrupt it.
    """
    with np.errstate(all="ignore"), scipy.special.errstate(all="ignore"):
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Run on one thread, ``ignoring_float_errors``.

    One thread is the fastest for blocks this small, and gives the same bits on any worker.
    """
    with _THREADS.limit(limits=1), ignoring_float_errors():
        yield
