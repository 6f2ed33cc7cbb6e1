"""A Griffe extension that takes the defaults in the API reference from the signatures.

Griffe would give parameters that share a description the default of the first, and a parameter with
a set of choices the first of those. It also takes stray prose for parameters, so we refuse that.
"""

from typing import Any

import griffe


class TrueDefaults(griffe.Extension):
    """Corrects each docstring's table of parameters."""

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        _correct(func)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        _correct(cls)


def _correct(member: griffe.Function | griffe.Class) -> None:
    for section in member.docstring.parsed if member.docstring else []:
        if isinstance(section, griffe.DocstringSectionParameters):
            for described in section.value:
                if described.name not in member.parameters:
                    raise ValueError(f"{member.path} has no parameter {described.name!r}")
                described.default = member.parameters[described.name].default
