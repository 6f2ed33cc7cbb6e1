"""Priors by name."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, such as ``Prior("HalfNormal", sigma=0.5)``.

    Priors describe centred and scaled data, so they carry no units. In a PyMC model of your own,
    a parameter may be one of your variables.

    Examples
    --------
    >>> noise = bf.Noise(sd_prior=bf.Prior("HalfNormal", sigma=0.2))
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
