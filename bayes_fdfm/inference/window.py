"""The filter over some of the curves, resumed from its state at the first of them."""

from copy import copy
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.mean import in_rows
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.components.tails import Filtered, FilterState, Whitening
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, Steps

# The arrays of an assembly's design that have a row for each time, beside all those of the mean.
_BY_TIME = {
    "dynamics": ("elapsed",),
    "noise": ("pattern",),
    "gaps": ("pattern", "regime", "idle"),
    "state": ("regime",),
    "joined": ("values", "gains", "constant", "pattern"),
    "data": ("values", "constant", "dof"),
}


class Resumed(NamedTuple):
    """The window's system, whose states are the true ones less `means` (time, state)."""

    filtered: Filtered
    means: np.ndarray


class Window:
    """Some rows of an assembly. The methods take the filter's state at the first, or None at 0."""

    def __init__(self, assembly: Assembly, rows: slice) -> None:
        links = assembly.design["noise"]
        self.links = links | {"pattern": links["pattern"][rows]}
        self._dof = assembly.design["data"]["dof"][rows]
        # Persistent noise is whitened with earlier values, so those rows are whitened too.
        self._n_earlier = int(np.clip(links["lag"].max(), 0, rows.start))
        self._assembly = copy(assembly)
        self._first = rows.start - self._n_earlier
        self._assembly.design = _in_rows(assembly.design, slice(self._first, rows.stop))
        self._layout = Steps if rows.start else Companion

    def resumed(
        self,
        parameters: Parameters,
        state: FilterState | None,
        replaced: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Resumed:
        """The system of the robustly weighted curves, some of whose rows may be `replaced`."""
        values = None
        if replaced is not None:
            values = self._assembly.design["data"]["values"].copy()
            values[replaced[0] - self._first] = np.nan_to_num(replaced[1])
        system, means = self._centred(parameters, state, values)
        filtered = tails.of(parameters).filtered(system, lambda: self._whitening(parameters), state)
        return Resumed(filtered, means)

    def last_state(self, parameters: Parameters, state: FilterState | None) -> FilterState:
        """The filter's state at the last row, given those before it."""
        system, means = self._centred(parameters, state)
        last = tails.of(parameters).last_state(system, lambda: self._whitening(parameters), state)
        return last._replace(mean=last.mean + means[-1])

    def offsets(self, parameters: Parameters) -> np.ndarray:
        """(time, width): the trends and effects that add to the leading states."""
        return self._assembly.factors(parameters, np.zeros((len(self._dof), self._assembly.width)))

    def _centred(
        self, parameters: Parameters, state: FilterState | None, values: np.ndarray | None = None
    ) -> tuple[System, np.ndarray]:
        matrices = self._assembly.transitions(parameters, self._layout)
        system, _ = self._assembly.as_seen(parameters, matrices, values)
        if state is None:
            return system, np.zeros((len(system.y), len(system.P1)))
        return system.since(self._n_earlier, state.covariance).centred(state.mean)

    def _whitening(self, parameters: Parameters) -> Whitening:
        return self._assembly.whitening(parameters)._replace(dof=self._dof)


def _in_rows(design: dict[str, Design], rows: slice) -> dict[str, Design]:
    """An assembly's design for some of its times, with only the regimes that they use."""
    own = {"mean": in_rows(design["mean"], rows)}
    for part, names in _BY_TIME.items():
        whole = design[part]
        own[part] = {name: x[rows] if name in names else x for name, x in whole.items()}
    state = own["state"]
    used, state["regime"] = np.unique(state["regime"], return_inverse=True)
    state["carry"] = state["carry"][used]
    state["source"] = state["source"][used]
    if gaps := own["gaps"]:
        gaps["factor_regime"] = np.searchsorted(used, gaps["factor_regime"]).clip(max=len(used) - 1)
    return own
