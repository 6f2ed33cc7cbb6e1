"""Telling the user, on standard error, what a wait is for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_MINUTE = 60
_HOUR = 3600


def say(text: str) -> None:
    """Print a line that stays."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def waiting(text: str, is_shown: bool) -> Iterator[None]:
    """Show a spinner, the time so far and this text until the block ends, if on a terminal."""
    console = Console(stderr=True)
    if not (is_shown and console.is_terminal):
        yield
        return
    words = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), TimeElapsedColumn(), words
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        progress.add_task(text, total=None)
        yield


def rough_duration(seconds: float) -> str:
    """A duration in words that claim no more precision than an estimate has."""
    if seconds < _MINUTE:
        return "under a minute"
    if seconds < 1.5 * _MINUTE:
        return "about a minute"
    if seconds < 1.5 * _HOUR:
        return f"about {_rounded(seconds / _MINUTE)} minutes"
    return f"about {_rounded(seconds / _HOUR)} hours"


def _rounded(count: float) -> int:
    """The count, rounded to one significant digit."""
    return int(float(f"{count:.1g}"))
