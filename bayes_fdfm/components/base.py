"""What all components share."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Setting
from bayes_fdfm.errors import InputError

_KINDS: list[tuple[Any, str]] = [
    (bool, "True or False"),
    (Prior, "a Prior"),
    (Prior | None, "a Prior"),
]


@dataclass(frozen=True, repr=False)
class Component:
    """An immutable piece of a specification."""

    kinds: ClassVar[dict[str, type["Component"]]] = {}  # by class name, for reading TOML
    signed: ClassVar[tuple[str, ...]] = ()  # parameters that change sign with a factor

    def __init_subclass__(cls) -> None:
        Component.kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, list | range | np.ndarray):
                plain = tuple(x.item() if isinstance(x, np.generic) else x for x in value)
                object.__setattr__(self, field.name, plain)
            elif isinstance(value, np.generic):
                object.__setattr__(self, field.name, value.item())
            for kind, wanted in _KINDS:
                if field.type == kind and not isinstance(getattr(self, field.name), kind):
                    raise InputError(f"{field.name} must be {wanted}, not {value!r}")

    def __repr__(self) -> str:
        changed = [f for f in fields(self) if getattr(self, f.name) != f.default]
        arguments = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in changed)
        return f"{type(self).__name__}({arguments})"

    def check(self, setting: Setting) -> None:
        """Raise `InputError` if this component cannot describe these curves."""

    def design(self, setting: Setting) -> Design:
        """The arrays, other than parameters, that this component's share of the system needs."""
        return {}

    def priors(self, scope: Scope) -> None:
        """Add random variables to the model, and hand each parameter to ``scope.keep``."""
        raise NotImplementedError

    def em_form(self) -> "Component":
        """The nearest component that EM can fit, which is this one if it can."""
        return self
