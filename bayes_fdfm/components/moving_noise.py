"""Persistent noise for curves whose positions move.

What lasts is the noise of the last curve that has values, interpolated linearly between them. So a
forecast starts from the latest quotes, and the state remembers the factors of one curve only.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.sparse_noise import SparseNoise
from bayes_fdfm.data.domain import Domain
from bayes_fdfm.statespace.moving import WHITEN
from bayes_fdfm.statespace.transition import Memory


@dataclass(frozen=True, eq=False)
class MovingNoise(SparseNoise):
    """The `domain` is the table's."""

    domain: Domain

    def neighbours(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """They are the same for all the cells of a curve, so each has one column."""
        return super().neighbours(np.asarray(observed.any(axis=1, keepdims=True)))

    def last_seen(self, observed: np.ndarray) -> np.ndarray:
        return np.full(observed.shape[1], np.flatnonzero(observed.any(axis=1))[-1])

    def lasting(self, parameters: Parameters, observed: np.ndarray, values: Any) -> np.ndarray:
        sd = parameters["noise_sd"]
        is_seen = observed[self.last_seen(observed)[0]]
        return sd * self._between(values / sd, self.domain.grid, is_seen)

    def support(self, observed: np.ndarray, rows: slice) -> slice:
        used = np.flatnonzero(observed.any(axis=1))
        earlier = used[used < rows.start]
        later = used[used >= rows.stop - 1]
        return slice(earlier[-1] if len(earlier) else 0, later[0] + 1 if len(later) else rows.stop)

    def links(self, setting: Setting, memory: Memory) -> Design:
        """The arrays that `statespace.moving` describes."""
        observed = setting.observed
        links = super().links(setting, memory)
        is_value = links["lag"] >= 0
        before = self.neighbours(observed)[0][:, 0]
        lag = np.arange(len(observed)) - before

        grid = self.domain.grid
        n_near = len(self.domain.neighbours(grid[:1])[0])
        near = np.zeros((*is_value.shape, n_near), int)
        share = np.zeros(near.shape)
        for t in np.flatnonzero(lag):
            last = replace(self.domain, grid=grid[observed[before[t]]])
            places, weights = last.neighbours(grid[observed[t]])
            near[t, is_value[t]] = places.T
            share[t, is_value[t]] = weights.T
        return links | {
            "lag": np.where(is_value, lag[:, None], -1),
            "block": np.where(lag > 0, 1 + memory.slot[before], 0),
            "near": near,
            "share": share,
        }

    def whiten(
        self, parameters: Parameters, links: Design, x: Any, mean: Any, loadings: Any
    ) -> Any:
        inverse_sd = links["ones"] / parameters["noise_sd"]
        rho = links["ones"] * parameters["noise_ar"]
        layout = (links[name] for name in ("pattern", "column", "lag", "block", "near", "share"))
        return WHITEN(x, mean, loadings * inverse_sd, inverse_sd, rho, *layout)

    def slopes(self, parameters: Parameters, links: Design) -> tuple[np.ndarray, np.ndarray]:
        """(time, y's column, value): the slopes of y in the curve's values, and in the last's."""
        column = links["column"]
        lag = links["lag"]
        n, width = column.shape
        inverse_sd = (links["ones"] / parameters["noise_sd"])[column] * (lag >= 0)
        phi = (links["ones"] * parameters["noise_ar"])[column] ** lag.clip(0) * (lag > 0)
        gain = (1 - phi**2) ** -0.5
        shares = np.einsum("tiq,tiqv->tiv", links["share"], np.eye(width)[links["near"]])
        earlier = inverse_sd[np.arange(n) - lag[:, 0].clip(0), None]
        own = (gain * inverse_sd)[..., None] * np.eye(width)
        return own, -(gain * phi)[..., None] * shares * earlier

    def put_back(self, parameters: Parameters, links: Design) -> tuple[Any, Any]:
        """Nothing: a spike is kept from the factors, but lasts in the noise."""
        return links["nothing"], links["nothing"]

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        return np.zeros((len(scaled), len(self.domain.grid)))

    def maps(self, parameters: Parameters, links: Design, gain: np.ndarray) -> np.ndarray:
        """Here `gain` is a matrix for each time, from the curve's values to y."""
        return self.packing(links).unpacked(gain)

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        grid: np.ndarray,
        normals: Any,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """From one curve with values to the next, each position's noise is an AR(1) chain."""
        scales = np.ones(residuals.shape[:2]) if scales is None else scales
        is_seen = ~np.isnan(residuals[0])
        ends = np.union1d(np.flatnonzero(is_seen.any(axis=1)), len(is_seen) - 1)
        filled = np.empty_like(residuals)
        rows = slice(ends[0] + 1)
        filled[:, rows] = super().fill(
            parameters, residuals[:, rows], grid, normals, scales[:, rows]
        )
        for start, end in pairwise(ends):
            rows = slice(start, end + 1)
            chains = residuals[:, rows].copy()
            chains[:, 0] = self._between(chains[:, 0], grid, is_seen[start])
            drawn = super().fill(parameters, chains, grid, normals, scales[:, rows])
            filled[:, start + 1 : end + 1] = drawn[:, 1:]
        return filled

    def _between(self, values: np.ndarray, grid: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
        """(..., grid) values, interpolated from those that are seen."""
        return replace(self.domain, grid=grid[is_seen]).linearly(values[..., is_seen], grid)
