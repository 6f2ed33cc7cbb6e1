"""Noise on a table that is mostly gaps, as that of curves whose positions move is.

The filter gets a column for each value of a curve, and not for each position of the grid, so its
cost follows the number of values. Every time is a pattern of its own. The i-th value of pattern p
is at position ``column[p, i]``, and ``lag[p, i]`` is -1 past the last of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.noise_process import NoiseProcess
from bayes_fdfm.components.packing import Packing, WithoutGaps
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.transition import Memory


@dataclass(frozen=True, eq=False)
class SparseNoise(NoiseProcess):
    """White noise, with no sampling errors."""

    def width(self, observed: np.ndarray) -> int:
        return max(int(observed.sum(axis=1).max()), 1)

    def links(self, setting: Setting, memory: Memory) -> Design:
        observed = setting.observed
        n, m = observed.shape
        is_value = np.arange(self.width(observed)) < observed.sum(axis=1, keepdims=True)
        column = np.zeros(is_value.shape, int)
        column[is_value] = np.nonzero(observed)[1]
        return {
            "pattern": np.arange(n),
            "column": column,
            "lag": np.where(is_value, 0, -1),
            "count": np.ones(n),
            "ones": np.ones(m),
            "nothing": np.zeros(column.shape),
        }

    def packing(self, links: Design) -> Packing:
        pattern = links["pattern"]
        is_value = links["lag"][pattern] >= 0
        return WithoutGaps(links["column"][pattern], is_value, links["ones"].shape[0])

    def tables(self, parameters: Parameters, links: Design) -> Any:
        inverse_sd = (links["ones"] / parameters["noise_sd"])[links["column"]]
        is_value = links["lag"] >= 0
        jacobian = (is_value * namespace(inverse_sd).log(inverse_sd)).sum(axis=1)
        return links["nothing"], is_value * inverse_sd, jacobian

    def whiten(
        self, parameters: Parameters, links: Design, x: Any, mean: Any, loadings: Any
    ) -> Any:
        column = links["column"]
        pattern = links["pattern"]
        _, gain, jacobian = self.tables(parameters, links)
        factor = namespace(loadings).arange(loadings.shape[0])[:, None]
        y = gain[pattern] * (x - mean[column[pattern]])
        Z = gain[:, None] * loadings[factor, column[:, None]]
        return y, Z, jacobian

    def maps(self, parameters: Parameters, links: Design, gain: np.ndarray) -> np.ndarray:
        return self.packing(links).unpacked(gain[:, None] * np.eye(gain.shape[1]))

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        return self.packing(links).unpacked(scaled)
