"""Remedies in messages, which Python and the command each put in their own words."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_FLAGS = {"n_factors": "--factors", "past_only": "--past-only"}
_for_command = False


def address_the_command(flag: bool = True) -> None:
    """Word all remedies in this process for the command, or else for Python."""
    global _for_command
    _for_command = flag


@contextmanager
def addressing_the_command() -> Iterator[None]:
    """Word all remedies for the command, for the length of a block."""
    before = _for_command
    address_the_command()
    try:
        yield
    finally:
        address_the_command(before)


@dataclass(frozen=True)
class Advice:
    """Words that differ between Python and the command, which may have none."""

    python: str
    command: str = ""

    def __str__(self) -> str:
        return self.command if _for_command else self.python


@dataclass(frozen=True)
class Option:
    """An option to set.

    Attributes
    ----------
    name : str
        As Python spells it.
    value : optional
        None for any value, and ``...`` for any list.
    component : {"", "dynamics", "noise"}
        The part of the model that takes it, if a function does not.
    """

    name: str
    value: object = None
    component: str = ""

    def __str__(self) -> str:
        return self._on_the_command() if _for_command else self._in_python()

    def _in_python(self) -> str:
        value = "" if self.value is None else "[...]" if self.value is ... else repr(self.value)
        argument = f"{self.name}={value}"
        if self.component == "noise":
            return f"Noise({argument})"
        return f"{argument} in the {self.component}" if self.component else argument

    def _on_the_command(self) -> str:
        if self.component:
            setting = f"{self.name} = {str(self.value).lower()}"
            return f"{setting} under [{self.component}] in the --model file"
        if (self.name, self.value) == ("dayfirst", False):
            return "--monthfirst"
        if self.value is False:
            return f"--no-{self.name}"
        return " ".join([_FLAGS.get(self.name, f"--{self.name}"), *self._arguments()])

    def _arguments(self) -> list[str]:
        if self.value is None or self.value is ... or self.value is True:
            return []
        if isinstance(self.value, dict):
            return [f"{key}={value}" for key, value in self.value.items()]
        return (
            [str(item) for item in self.value]
            if isinstance(self.value, list)
            else [str(self.value)]
        )


DRAWS = Advice("draws", "--draws")
USE_NUTS = Advice("use NUTS", "run with --exact")
