"""Keeping BLAS to one thread. Our matrices are small, and threaded BLAS rounds differently."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be limited)
from threadpoolctl import threadpool_limits

_LOCK = threading.Lock()
_LIMIT = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first to enter sets it and the last lifts it."""
    global _holders
    with _LOCK:
        if _holders == 0:
            _LIMIT.enter_context(threadpool_limits(1))
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if _holders == 0:
                _LIMIT.close()
