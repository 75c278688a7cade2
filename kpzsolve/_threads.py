"""One thread is the fastest for blocks this small, and gives the same bits on any worker."""

from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401 - the controller sees only the libraries that are loaded
from threadpoolctl import ThreadpoolController

_THREADS = ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    return _THREADS.limit(limits=1)
