"""From a specification, data and one set of parameters to a state-space system."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from bayes_fdfm.components import tails, trends
from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.specification import Specification
from bayes_fdfm.statespace import robust
from bayes_fdfm.statespace.linalg import LOG_2PI
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, Memory


class Spells(NamedTuple):
    """By time, what the filter for heavy tails found."""

    h: np.ndarray  # (n + 1, 2) the log squared scales of the shocks and of the noise
    believed: np.ndarray  # (n,) the share of each error
    discounted: np.ndarray  # (n, m) the rest of it, as `Noise.coloured` takes it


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
        self.model = model
        self.setting = setting
        self.memory = model.noise.memory(setting.observed) if memory is None else memory
        self.width = setting.n_factors * (1 + model.loadings.n_delays)  # the states with loadings
        dynamics = model.dynamics.design(setting)
        K = setting.n_factors
        state = model.dynamics.companion(
            K, self.memory, dynamics.get("phase"), model.loadings.n_delays
        )
        self.design: dict[str, Design] = {
            "dynamics": dynamics,
            "mean": model.mean.design(setting),
            "noise": model.noise.links(setting, self.memory),
            "state": state._asdict(),
            "data": {
                "values": np.ascontiguousarray(np.nan_to_num(setting.curves.to_numpy())),
                "constant": -0.5 * LOG_2PI * setting.observed.sum(axis=1),
                "dof": tails.dimensions(setting),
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

    def continued(self, draws: Parameters) -> Parameters:
        """A batch of parameters, with whatever changes over time carried to the last curve."""
        draws = self.model.dynamics.continued(draws, self.design["dynamics"])
        return self.model.mean.continued(draws, self.design["mean"])

    def offsets(self, parameters: Parameters) -> Any:
        """(time, factor): the trends and effects that add to the state's factors, or None."""
        trend = self.model.dynamics.offsets(parameters, self.design["dynamics"])
        effects = self.model.mean.offsets(parameters, self.design["mean"])
        return effects if trend is None else trend if effects is None else trend + effects

    def detrended(self, parameters: Parameters, values: Any = None) -> Any:
        """The curves, zero in their gaps, less the offsets' share and any effects on them."""
        values = self.design["data"]["values"] if values is None else values
        offsets = self.offsets(parameters)
        surface = self.model.mean.surface(parameters, self.design["mean"])
        values = values if offsets is None else values - offsets @ parameters["loadings"]
        return values if surface is None else values - surface

    def transitions(self, parameters: Parameters) -> Any:
        """T, Q and P1."""
        state = Companion(**self.design["state"])
        return self.model.dynamics.transitions(parameters, self.design["dynamics"], state)

    def shocks(self, parameters: Parameters) -> np.ndarray:
        """(time, state, shock): what each standard shock adds to the state."""
        dynamics = self.model.dynamics
        design = self.design["dynamics"]
        loaded = self.design["state"]["inject"] @ dynamics.process(parameters, design).shock
        if dynamics.varying_drift:
            slow = trends.shocks(Companion(**self.design["state"]), parameters, design)
            loaded = np.concatenate(np.broadcast_arrays(loaded, slow), axis=2)
        return np.broadcast_to(loaded, (len(self.setting.observed), *loaded.shape[1:]))

    def system(self, parameters: Parameters) -> tuple[System, np.ndarray]:
        """The system for these curves, and each pattern's log Jacobian.

        With heavy tails, its observations are the curves as far as they are believed.
        """
        return self.filtered(parameters)[:2]

    def filtered(self, parameters: Parameters) -> tuple[System, np.ndarray, Spells | None]:
        """The same, and what the filter for heavy tails found, if they are heavy."""
        system, jacobian = self._as_seen(parameters)
        if not tails.are_heavy(parameters):
            return system, jacobian, None
        _, _, _, _, _, phi, gain, *_ = arguments = self._robust(parameters, system)
        _, h, psi, errors, discounted, *_ = robust.FILTER(*arguments)
        believed = (
            system.y + (gain * phi)[system.pattern] * discounted[:-1] - (1 - psi[:, None]) * errors
        )
        return system._replace(y=believed), jacobian, Spells(h, psi, discounted[1:])

    def log_likelihood(self, parameters: Parameters, values: Any = None) -> Any:
        """The log density of the transformed curves, with the factors integrated out."""
        system, jacobian = self._as_seen(parameters, values)
        count = self.design["noise"]["count"]
        constant = self.design["data"]["constant"].sum()
        if tails.are_heavy(parameters):
            own = robust.LOG_LIKELIHOOD(*self._robust(parameters, system))[0]
        else:
            own = system.log_likelihood()
        return own + (count * jacobian).sum() + constant

    def terms(self, parameters: Parameters, values: Any = None) -> Any:
        """The log density of each transformed curve given those before it."""
        system, jacobian = self._as_seen(parameters, values)
        if tails.are_heavy(parameters):
            own = robust.FILTER(*self._robust(parameters, system))[0]
        else:
            own = -0.5 * sum(system.one_step())
        return own + jacobian[system.pattern] + self.design["data"]["constant"]

    def whiten(self, parameters: Parameters, links: Design, x: Any, mean: Any) -> Any:
        """y, Z and the log Jacobian for a table with these gaps."""
        return self.model.noise.whiten(parameters, links, x, mean, stacked_loadings(parameters))

    def _as_seen(self, parameters: Parameters, values: Any = None) -> tuple[System, Any]:
        links = self.design["noise"]
        x = self.detrended(parameters, values)
        y, Z, jacobian = self.whiten(parameters, links, x, parameters["mean_curve"])
        (T, Q, P1) = self.transitions(parameters)
        regime = self.design["state"]["regime"]
        return System(y, Z, T, Q, P1, links["pattern"], regime), jacobian

    def _robust(self, parameters: Parameters, system: System) -> tuple[Any, ...]:
        phi, gain, _ = self.model.noise.tables(parameters, self.design["noise"])
        indices = system.pattern, system.regime, self.design["data"]["dof"], self.setting.n_factors
        return *system[:5], phi, gain, *tails.table(parameters), *indices

    def factors(self, parameters: Parameters, states: np.ndarray) -> np.ndarray:
        """(..., h, width) factors with their offsets, from the last h states."""
        factors = states[..., : self.width].copy()
        offsets = self.offsets(parameters)
        if offsets is not None:
            factors[..., : self.setting.n_factors] += offsets[-states.shape[-2] :]
        return factors
