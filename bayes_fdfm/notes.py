"""Gathering the warnings of jobs that may share a process.

``warnings.catch_warnings`` swaps state that all threads share, so jobs on threads cannot each enter
it. The first to start enters it for all, and the last to finish leaves it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bayes_fdfm.errors import FitWarning

_LOCK = threading.Lock()
_ENTERED = ExitStack()
_NOTES: dict[int, list[list[str]]] = {}  # by thread, the innermost last


@contextmanager
def gathering(notes: list[str]) -> Iterator[None]:
    """Add the distinct warnings of this thread to `notes`, in place of showing them."""
    thread = threading.get_ident()
    with _LOCK:
        if not _NOTES:
            _ENTERED.enter_context(warnings.catch_warnings(action="always", category=FitWarning))
            warnings.showwarning = _router(warnings.showwarning)
        _NOTES.setdefault(thread, []).append(notes)
    try:
        yield
    finally:
        with _LOCK:
            _NOTES[thread].pop()
            if not _NOTES[thread]:
                del _NOTES[thread]
            if not _NOTES:
                _ENTERED.close()


def _router(usual: Any) -> Any:
    def show(message: Any, *rest: Any, **more: Any) -> None:
        if (own := _NOTES.get(threading.get_ident())) is None:
            usual(message, *rest, **more)
        elif str(message) not in own[-1]:
            own[-1].append(str(message))

    return show
