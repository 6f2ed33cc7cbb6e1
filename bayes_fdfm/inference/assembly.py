"""From a specification, data and one set of parameters to a state-space system."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.specification import Specification
from bayes_fdfm.statespace.linalg import LOG_2PI
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, Memory


class Assembly:
    """The parameter-free part of a model on given curves. Its methods take arrays or tensors.

    Parameters
    ----------
    model : FDFM
    setting : Setting
    memory : Memory, optional
        Keep earlier factors in the state for longer than the likelihood needs.
    """

    def __init__(
        self, model: Specification, setting: Setting, memory: Memory | None = None
    ) -> None:
        self.model, self.setting = model, setting
        self.memory = model.noise.memory(setting.observed) if memory is None else memory
        self.design: dict[str, Design] = {
            "dynamics": model.dynamics.design(setting),
            "mean": model.mean.design(setting),
            "noise": model.noise.links(setting, self.memory),
            "state": model.dynamics.companion(setting.n_factors, self.memory)._asdict(),
            "data": {
                "values": np.ascontiguousarray(np.nan_to_num(setting.curves.to_numpy())),
                "constant": -0.5 * LOG_2PI * setting.observed.sum(axis=1),
            },
        }

    def converted(self, convert: Callable[[str, Any], Any]) -> "Assembly":
        """A copy with every array of the design passed through ``convert(name, array)``."""
        other = copy(self)
        other.design = {
            part: {name: convert(f"{part}_{name}", value) for name, value in arrays.items()}
            for part, arrays in self.design.items()
        }
        return other

    def offsets(self, parameters: Parameters) -> Any:
        """(time, factor): the trends and effects that add to the state's factors, or None."""
        trend = self.model.dynamics.offsets(parameters, self.design["dynamics"])
        effects = self.model.mean.offsets(parameters, self.design["mean"])
        return effects if trend is None else trend if effects is None else trend + effects

    def detrended(self, parameters: Parameters, values: Any = None) -> Any:
        """The curves, zero in their gaps, less the offsets' share."""
        values = self.design["data"]["values"] if values is None else values
        offsets = self.offsets(parameters)
        return values if offsets is None else values - offsets @ parameters["loadings"]

    def system(self, parameters: Parameters, values: Any = None) -> tuple[System, Any]:
        """The system for these curves, or for other values, and each pattern's log Jacobian."""
        links, state = self.design["noise"], Companion(**self.design["state"])
        x = self.detrended(parameters, values)
        y, Z, jacobian = self.model.noise.whiten(
            parameters, links, x, parameters["mean_curve"], parameters["loadings"]
        )
        T, Q, P1 = state.matrices(*self.model.dynamics.process(parameters, self.design["dynamics"]))
        return System(y, Z, T, Q, P1, links["pattern"], state.regime), jacobian

    def log_likelihood(self, parameters: Parameters, values: Any = None) -> Any:
        """The log density of the transformed curves, with the factors integrated out."""
        system, jacobian = self.system(parameters, values)
        count, constant = self.design["noise"]["count"], self.design["data"]["constant"].sum()
        return system.log_likelihood() + (count * jacobian).sum() + constant

    def terms(self, parameters: Parameters, values: Any = None) -> Any:
        """The log density of each transformed curve given those before it."""
        system, jacobian = self.system(parameters, values)
        distance, logdet = system.one_step()
        return (
            jacobian[system.pattern] - 0.5 * (distance + logdet) + self.design["data"]["constant"]
        )

    def factors(self, parameters: Parameters, states: np.ndarray) -> np.ndarray:
        """(..., h, factor) factors with their offsets, from the last h states."""
        factors, offsets = states[..., : self.setting.n_factors], self.offsets(parameters)
        return factors if offsets is None else factors + offsets[-states.shape[-2] :]
