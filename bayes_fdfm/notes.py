"""Gathering the warnings of jobs that may share a process.

``warnings.catch_warnings`` swaps state that all threads share, so jobs on threads cannot each enter
it. The first to start enters it for all, and the last to finish leaves it.
"""

import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from bayes_fdfm.errors import FitWarning, listing, naming, warn

Result = TypeVar("Result")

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


def for_each_series(function: Callable[[str], Result], names: Iterable[str]) -> dict[str, Result]:
    """Call it with each name. Errors and warnings say which series they are about."""
    results = {}
    notes: dict[str, list[str]] = {}
    for name in names:
        with naming(name), gathering(notes.setdefault(name, [])):
            results[name] = function(name)
    warn_by_series(notes)
    return results


def warn_by_series(notes: Mapping[str, list[str]]) -> None:
    """Warn once of each kind of note, with the series that have it. Their figures may differ."""
    kinds: dict[str, dict[str, str]] = {}
    for name, own in notes.items():
        for note in own:
            kinds.setdefault(re.sub(r"\d[\d.,]*", "", note), {}).setdefault(name, note)
    for by_name in kinds.values():
        first, *others = by_name
        alike = f" (and likewise in {listing(map(repr, others))})" if others else ""
        warn(f"in series {first!r}{alike}: {by_name[first]}")


def _router(usual: Any) -> Any:
    def show(message: Any, *rest: Any, **more: Any) -> None:
        if (own := _NOTES.get(threading.get_ident())) is None:
            usual(message, *rest, **more)
        elif str(message) not in own[-1]:
            own[-1].append(str(message))

    return show
