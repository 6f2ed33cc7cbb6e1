"""The package's error and warning, the checks of arguments, and the gathering of warnings."""

import difflib
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from numbers import Integral, Real
from typing import Any, TypeVar

Result = TypeVar("Result")

_LOCK = threading.Lock()
_ENTERED = ExitStack()
_NOTES: dict[int, list[list[str]]] = {}  # by thread, the innermost last


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the fix."""


class FitWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


def warn(message: str) -> None:
    """Issue a `FitWarning` from the line that called the caller."""
    warnings.warn(message, FitWarning, stacklevel=3)


def warn_of_reading(notes: Iterable[str]) -> None:
    """Say in one warning what was guessed, dropped or filled, if anything was."""
    if said := "; ".join(dict.fromkeys(notes)):
        warnings.warn(f"while reading: {said}", FitWarning, stacklevel=3)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where any `InputError` arose, such as in which file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in {place}: {error}") from None


def naming(name: str) -> AbstractContextManager[None]:
    """Say which series any `InputError` is about. A single series, called "", needs no naming."""
    return within(f"series {name!r}") if name else nullcontext()


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}")
    return int(value)


def check_positive(name: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e308:
        raise InputError(f"{name} must be a positive number, not {value!r}")


def check_level(level: object) -> float:
    """Return the probability of a band, which lies strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}")
    return float(level)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices, naming the nearest one."""
    valid = list(choices)
    if value in valid:
        return
    words = [str(choice) for choice in valid]
    nearest = difflib.get_close_matches(str(value), words, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"unknown {name} {value!r}; {hint}choose from {listing(words, 20)}")


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items in words: ``a, b, c and 4 more``."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def enumerated(items: Iterable[object]) -> str:
    """All the items, as a sentence has them: ``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: Any, noun: str) -> str:
    """A number with its noun, such as ``1 factor`` or ``2 factors``."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def number(value: float) -> str:
    """Four significant digits, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def compared(ratio: float) -> str:
    """A ratio in words, such as ``12% smaller than`` for 0.88."""
    if ratio == float("inf"):
        return "far larger than"
    percent = round(100 * abs(1 - ratio), 0)
    if percent == 0:
        return "the same size as"
    return f"{percent:.0f}% {'smaller' if ratio < 1 else 'larger'} than"


def hide_arviz_notice() -> None:
    """ArviZ 0.23 warns daily of changes to its interface, which no user of the command meets."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)


@contextmanager
def gathering(notes: list[str]) -> Iterator[None]:
    """Add the distinct warnings of this thread to `notes`, in place of showing them.

    ``warnings.catch_warnings`` swaps state that all threads share, so jobs on threads cannot each
    enter it. The first to start enters it for all, and the last to finish leaves it.
    """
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


def suppress_warnings() -> AbstractContextManager[None]:
    """Drop the warnings of this thread."""
    return gathering([])


def for_each_series(function: Callable[[str], Result], names: Iterable[str]) -> dict[str, Result]:
    """Call it with each name. Errors and warnings say which series they are about."""
    results = {}
    notes: dict[str, list[str]] = {}
    for name in names:
        with naming(name), gathering(notes.setdefault(name, [])) if name else nullcontext():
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


def _router(usual: Callable[..., None]) -> Callable[..., None]:
    def show(message: Warning | str, *rest: Any, **more: Any) -> None:
        if (own := _NOTES.get(threading.get_ident())) is None:
            usual(message, *rest, **more)
        elif str(message) not in own[-1]:
            own[-1].append(str(message))

    return show


def steps_ahead(horizon: int) -> str:
    """A backtest's horizon in words."""
    return f"{counted(horizon, 'step')} ahead" if horizon else "for the rest of the day"
