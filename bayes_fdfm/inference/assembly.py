"""From a specification, data and one set of parameters to a state-space system."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.along_curve import Line
from bayes_fdfm.components.gap_states import GapStates
from bayes_fdfm.components.noise import process_in
from bayes_fdfm.components.noise_process import NoiseProcess, Packing
from bayes_fdfm.components.observed_series import Columns, ObservedSeries
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.tails import Filtered, Whitening
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.statespace.linalg import LOG_2PI
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, Memory, Transitions


class Assembly:
    """The parameter-free part of a model on given curves. Its methods take arrays or tensors.

    Parameters
    ----------
    model : FDFM
    setting : Setting
    memory : Memory, optional
        Keep earlier factors in the state for longer than the likelihood needs.
    noise : NoiseProcess, optional
        The model's own, made to carry its gaps for longer.
    """

    def __init__(
        self,
        model: Specification,
        setting: Setting,
        memory: Memory | None = None,
        noise: NoiseProcess | None = None,
    ) -> None:
        self.model = model
        self.setting = setting
        self.observations = observation_model(model, setting.table)
        self.noise = noise or process_in(model.noise, setting)
        self.memory = self.noise.memory(setting.observed) if memory is None else memory
        self.n_series = setting.n_factors + len(model.dynamics.joined)  # each has its own shocks
        # The states with loadings: those series at each delay, and any of the noise's own.
        self.width = self.n_series * (1 + model.loadings.n_delays) + self.noise.n_states
        dynamics = model.dynamics.design(setting)
        K = setting.n_factors
        state = model.dynamics.companion(
            K, self.memory, dynamics.get("phase"), model.loadings.n_delays, self.noise.n_states
        )
        links = self.noise.links(setting, self.memory)
        series = ObservedSeries(model.dynamics.joined)
        columns = (
            Columns.of(series, setting, links["pattern"], self.width) if series.names else None
        )
        self.design: dict[str, Design] = {
            "dynamics": dynamics,
            "mean": model.mean.design(setting),
            "noise": links,
            "gaps": self.noise.gap_states(setting, links, state),
            "state": state._asdict(),
            "joined": columns._asdict() if columns else {},
            "data": {
                "values": np.ascontiguousarray(np.nan_to_num(setting.curves.values)),
                "constant": -0.5 * LOG_2PI * setting.observed.sum(axis=1),
                "dof": tails.dimensions(setting),
            },
        }

    @property
    def gaps(self) -> GapStates | None:
        """The states that carry the noise in gaps, if there are any."""
        return GapStates(**self.design["gaps"]) if self.design["gaps"] else None

    @property
    def joined(self) -> Columns | None:
        """The last columns of the system's y, if any observed series join the factors."""
        return Columns(**self.design["joined"]) if self.design["joined"] else None

    def of_curves(self, table: np.ndarray) -> np.ndarray:
        """An array that ends in the columns of the system's y, without those of observed series."""
        return table[..., : table.shape[-1] - len(self.model.dynamics.joined)]

    def curves_alone(self, system: System) -> System:
        """The system without the columns of observed series, and with the noise's own patterns."""
        if (joined := self.joined) is None:
            return system
        first = np.unique(joined.of_curves, return_index=True)[1]
        y, Z = (np.ascontiguousarray(self.of_curves(x)) for x in (system.y, system.Z[first]))
        return system._replace(y=y, Z=Z, pattern=self.design["noise"]["pattern"])

    @property
    def packing(self) -> Packing:
        """How the columns of the system's y are taken from those of the grid."""
        return self.noise.packing(self.design["noise"])

    def converted(self, convert: Callable[[str, Array], Array]) -> "Assembly":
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

    def offsets(self, parameters: Parameters) -> Array:
        """(time, factor): the trends and effects that add to the state's factors, or None."""
        trend = self.model.dynamics.offsets(parameters, self.design["dynamics"])
        effects = self.model.mean.offsets(parameters, self.design["mean"])
        return effects if trend is None else trend if effects is None else trend + effects

    def detrended(
        self, parameters: Parameters, values: Array = None, packing: Packing | None = None
    ) -> Array:
        """The curves, zero in their gaps, less the offsets' share and any effects on them."""
        packing = packing or Packing()
        x = packing.packed(self.design["data"]["values"] if values is None else values)
        if (offsets := self.offsets(parameters)) is not None:
            x = x - packing.product(offsets, parameters["loadings"])
        if (surface := self.model.mean.surface(parameters, self.design["mean"])) is not None:
            x = x - packing.packed(surface)
        return x

    def loadings(self, parameters: Parameters) -> Array:
        """(..., width, grid): those of the leading states."""
        return self.noise.loadings(parameters, self.design["noise"])

    def transitions(self, parameters: Parameters, kind: type[Companion] = Companion) -> Transitions:
        """T, Q and P1 of all the states but those of gaps."""
        state = kind(**self.design["state"])
        matrices = self.model.dynamics.transitions(parameters, self.design["dynamics"], state)
        return self.noise.with_states(matrices, state, parameters, self.design["noise"])

    def shocks(self, parameters: Parameters) -> np.ndarray:
        """(time, state, shock): what each standard shock adds to the state."""
        state = Companion(**self.design["state"])
        loaded = self.model.dynamics.shocks(parameters, self.design["dynamics"], state)
        return np.broadcast_to(loaded, (len(self.setting.observed), *loaded.shape[1:]))

    def system(self, parameters: Parameters) -> tuple[System, np.ndarray]:
        """The system of the robustly weighted curves, and each pattern's log Jacobian."""
        system, jacobian = self.as_seen(parameters, self.transitions(parameters))
        return tails.of(parameters).filtered(
            system, partial(self.whitening, parameters)
        ).system, jacobian

    def filtered(self, parameters: Parameters) -> Filtered:
        """The state-space system, with the scales and robust weights that the filter gives it."""
        system, _ = self.as_seen(parameters, self.transitions(parameters))
        return tails.of(parameters).filtered(system, partial(self.whitening, parameters))

    def log_likelihood(
        self, parameters: Parameters, values: Array = None, transitions: Transitions | None = None
    ) -> Array:
        """The log density of the transformed curves, with the factors integrated out.

        The parameters' `transitions` may be given, if they are at hand.
        """
        transitions = transitions or self.transitions(parameters)
        system, jacobian = self.as_seen(parameters, transitions, values)
        own = tails.of(parameters).log_likelihood(system, partial(self.whitening, parameters))
        count = self.design["noise"]["count"]
        return own + (count * jacobian).sum() + self._constants.sum()

    def terms(self, parameters: Parameters, values: Array = None) -> Array:
        """The log density of each transformed curve given those before it."""
        system, jacobian = self.as_seen(parameters, self.transitions(parameters), values)
        own = tails.of(parameters).terms(system, partial(self.whitening, parameters))
        return own + jacobian[self.design["noise"]["pattern"]] + self._constants

    @property
    def _constants(self) -> Array:
        return self.design["data"]["constant"] + self.design["joined"].get("constant", 0.0)

    def whiten(self, parameters: Parameters, links: Design, x: Array, mean: Array) -> Array:
        """y, Z and the log Jacobian for a packed table with these gaps."""
        return self.noise.whiten(parameters, links, x, mean, self.loadings(parameters))

    def as_seen(
        self, parameters: Parameters, transitions: Transitions, values: Array = None
    ) -> tuple[System, Array]:
        """The system before any robust weights, and each pattern's log Jacobian."""
        links = self.design["noise"]
        x = self.detrended(parameters, values, self.packing)
        y, Z, jacobian = self.whiten(parameters, links, x, parameters["mean_curve"])
        T, Q, P1 = transitions
        system = System(y, Z, T, Q, P1, links["pattern"], self.design["state"]["regime"])
        if (gaps := self.gaps) is not None:
            C = Line.within(links).covariance(parameters)
            design = self.noise.decorrelated(parameters, links, y, gaps.design(parameters, C))[1]
            system = gaps.added_to(system, parameters, C, design)
        if (joined := self.joined) is not None:
            system = joined.added_to(system, parameters)
        return system, jacobian

    def whitening(self, parameters: Parameters) -> Whitening:
        """What the robust filter needs to know of it."""
        phi, gain = self.noise.put_back(parameters, self.design["noise"])
        return Whitening(phi, gain, self.design["data"]["dof"], self.setting.n_factors)

    def factors(self, parameters: Parameters, states: np.ndarray) -> np.ndarray:
        """(..., h, width) factors with their offsets, from the last h states."""
        factors = states[..., : self.width].copy()
        offsets = self.offsets(parameters)
        if offsets is not None:
            factors[..., : self.setting.n_factors] += offsets[-states.shape[-2] :]
        return factors
