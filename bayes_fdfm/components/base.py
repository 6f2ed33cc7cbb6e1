"""What all components share."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError

if TYPE_CHECKING:
    from bayes_fdfm.components.scope import Scope

# Named arrays, or tensors while a PyMC model is built. Parameters are in the data's (transformed)
# units; a design holds the constants that depend on the times, the grid or the gaps.
Parameters = dict[str, Any]
Design = dict[str, Any]


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, such as ``Prior("HalfNormal", sigma=0.5)``.

    Priors describe centred and scaled data, so they carry no units. In a PyMC model of your own,
    a parameter may be one of your variables.
    """

    distribution: str
    parameters: tuple[tuple[str, Any], ...]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        object.__setattr__(self, "distribution", distribution)
        frozen = {k: tuple(v) if isinstance(v, list) else v for k, v in parameters.items()}
        object.__setattr__(self, "parameters", tuple(sorted(frozen.items())))

    def __repr__(self) -> str:
        arguments = [repr(self.distribution), *(f"{k}={v!r}" for k, v in self.parameters)]
        return f"Prior({', '.join(arguments)})"


@dataclass(frozen=True, eq=False)
class Setting:
    """The data as components see it.

    Attributes
    ----------
    curves : DataArray (time, grid)
        Transformed values. The first `n_fitted` are those the parameters were estimated on; any
        others came by an update, or are empty and stand for the future.
    n_factors, n_fitted : int
    """

    curves: xr.DataArray
    n_factors: int
    n_fitted: int

    @cached_property
    def observed(self) -> np.ndarray:
        """(n, m) booleans."""
        return ~np.isnan(self.curves.to_numpy())

    @property
    def grid(self) -> np.ndarray:
        return self.curves["grid"].to_numpy()

    @property
    def times(self) -> np.ndarray:
        return self.curves["time"].to_numpy()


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
                object.__setattr__(self, field.name, tuple(np.asarray(value).tolist()))
            elif isinstance(value, np.generic):
                object.__setattr__(self, field.name, value.item())
            for kind, wanted in ((bool, "True or False"), (Prior, "a Prior")):
                if field.type is kind and not isinstance(getattr(self, field.name), kind):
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

    def priors(self, scope: "Scope") -> None:
        """Add random variables to the model, and hand each parameter to ``scope.keep``."""
        raise NotImplementedError

    def em_form(self) -> Any:
        """The nearest component that EM can fit, which is this one if it can."""
        return self
