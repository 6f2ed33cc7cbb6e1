"""The package's error and warning, and the checks of arguments that every layer shares."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the fix."""


class FitWarning(UserWarning):
    """A result was produced, but something about it needs attention."""


def warn(message: str) -> None:
    """Issue a `FitWarning` from the line that called the caller."""
    warnings.warn(message, FitWarning, stacklevel=3)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where any `InputError` arose, such as in which file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in {place}: {error}") from None


def naming(name: str) -> AbstractContextManager[None]:
    """The same for one of several series."""
    return within(f"series {name!r}")


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, above the limit of {most:,}")
    return int(value)


def check_positive(name: str, value: Any) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1e308:
        raise InputError(f"{name} must be a positive number, not {value!r}")


def check_level(level: Any) -> float:
    """Return the probability of a band, which lies strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}")
    return float(level)


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse a value that is not among the choices, naming the nearest one."""
    valid = list(choices)
    if value in valid:
        return
    words = [str(choice) for choice in valid]
    nearest = difflib.get_close_matches(str(value), words, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"unknown {name} {value!r}; {hint}choose from {listing(words, 20)}")


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items in words: ``a, b, c and 4 more``."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def enumerated(items: Iterable[Any]) -> str:
    """All the items, as a sentence has them: ``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: Any, noun: str) -> str:
    """Such as ``1 factor`` or ``2 factors``."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def compared(ratio: float) -> str:
    """Such as ``12% smaller than``, for a ratio of 0.88."""
    percent = round(100 * abs(1 - ratio), 0)
    if percent == 0:
        return "the same size as"
    return f"{percent:.0f}% {'smaller' if ratio < 1 else 'larger'} than"


def hide_arviz_notice() -> None:
    """ArviZ 0.23 warns daily of changes to its interface, which no user of the command meets."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
