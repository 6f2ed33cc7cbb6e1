"""The arithmetic of noise on tables that are mostly gaps, as when positions move."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayes_fdfm.components.noise_process import NoiseProcess, Normals, Packing
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace import moving
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.transition import Memory
from bayes_fdfm.table.domain import Domain


@dataclass(frozen=True, eq=False)
class WithoutGaps(Packing):
    """A packing with each curve's values side by side, padded to the longest curve's length.

    Attributes
    ----------
    column : (time, value) integers
        The position of each value.
    is_value : (time, value) booleans
        False in the padding.
    n_positions : int
    """

    column: Array
    is_value: Array
    n_positions: Array

    def packed(self, table: Array) -> Array:
        return namespace(table, self.column).take_along_axis(table, self.column, axis=1)

    def product(self, series: Array, shapes: Array) -> Array:
        return (series[:, None] * shapes.T[self.column]).sum(axis=2)

    def unpacked(self, table: np.ndarray) -> np.ndarray:
        """The table with a column for each position, zero in the gaps. Further axes are kept."""
        times, values = np.nonzero(self.is_value)
        spread = np.zeros((len(table), self.n_positions, *table.shape[2:]))
        spread[times, self.column[times, values]] = table[times, values]
        return spread


@dataclass(frozen=True, eq=False)
class SparseNoise(NoiseProcess):
    """White noise with no sampling errors, on a table that is mostly gaps, as when positions move.

    The filter gets a column for each value of a curve, and not for each position of the grid, so
    its cost follows the number of values. Every time is a pattern of its own. The i-th value of
    pattern p is at position ``column[p, i]``, and ``lag[p, i]`` is -1 past the last of them.
    """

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

    def tables(self, parameters: Parameters, links: Design) -> tuple[Array, ...]:
        inverse_sd = (links["ones"] / parameters["noise_sd"])[links["column"]]
        is_value = links["lag"] >= 0
        jacobian = (is_value * namespace(inverse_sd).log(inverse_sd)).sum(axis=1)
        return links["nothing"], is_value * inverse_sd, jacobian

    def whiten(
        self, parameters: Parameters, links: Design, x: Array, mean: Array, loadings: Array
    ) -> tuple[Array, ...]:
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


@dataclass(frozen=True, eq=False)
class MovingNoise(SparseNoise):
    """Persistent noise for curves whose positions move. The `domain` is the table's.

    What lasts is the noise of the last curve that has values, interpolated linearly between them.
    So a forecast starts from the latest quotes, and the state remembers the factors of one curve
    only.
    """

    domain: Domain

    def neighbours(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours in time, in one column, since all the cells of a curve share them."""
        return super().neighbours(np.asarray(observed.any(axis=1, keepdims=True)))

    def last_seen(self, observed: np.ndarray) -> np.ndarray:
        return np.full(observed.shape[1], np.flatnonzero(observed.any(axis=1))[-1])

    def lasting(
        self, parameters: Parameters, observed: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        sd = parameters["noise_sd"]
        is_seen = observed[self.last_seen(observed)[0]]
        return sd * _between(values / sd, self.domain, is_seen)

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

        domain = self.domain
        n_near = len(domain.neighbours(domain[:1])[0])
        near = np.zeros((*is_value.shape, n_near), int)
        share = np.zeros(near.shape)
        for t in np.flatnonzero(lag):
            places, weights = domain[observed[before[t]]].neighbours(domain[observed[t]])
            near[t, is_value[t]] = places.T
            share[t, is_value[t]] = weights.T
        return links | {
            "lag": np.where(is_value, lag[:, None], -1),
            "block": np.where(lag > 0, 1 + memory.slot[before], 0),
            "near": near,
            "share": share,
        }

    def whiten(
        self, parameters: Parameters, links: Design, x: Array, mean: Array, loadings: Array
    ) -> tuple[Array, ...]:
        inverse_sd = links["ones"] / parameters["noise_sd"]
        rho = links["ones"] * parameters["noise_ar"]
        layout = (links[name] for name in ("pattern", "column", "lag", "block", "near", "share"))
        return moving.WHITEN(x, mean, loadings * inverse_sd, inverse_sd, rho, *layout)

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

    def put_back(self, parameters: Parameters, links: Design) -> tuple[Array, Array]:
        """Zero phi and gain: a spike is kept from the factors, but lasts in the noise."""
        return links["nothing"], links["nothing"]

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        return np.zeros((len(scaled), len(self.domain.grid)))

    def maps(self, parameters: Parameters, links: Design, gain: np.ndarray) -> np.ndarray:
        """The linear maps from each curve's values to y. Here `gain` is a matrix for each time."""
        return self.packing(links).unpacked(gain)

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        domain: Domain,
        normals: Normals,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw the noise in the gaps: an AR(1) chain at each position, between observed curves."""
        scales = np.ones(residuals.shape[:2]) if scales is None else scales
        is_seen = ~np.isnan(residuals[0])
        ends = np.union1d(np.flatnonzero(is_seen.any(axis=1)), len(is_seen) - 1)
        filled = np.empty_like(residuals)
        rows = slice(ends[0] + 1)
        filled[:, rows] = super().fill(
            parameters, residuals[:, rows], domain, normals, scales[:, rows]
        )
        for start, end in pairwise(ends):
            rows = slice(start, end + 1)
            chains = residuals[:, rows].copy()
            chains[:, 0] = _between(chains[:, 0], domain, is_seen[start])
            drawn = super().fill(parameters, chains, domain, normals, scales[:, rows])
            filled[:, start + 1 : end + 1] = drawn[:, 1:]
        return filled


def _between(values: np.ndarray, domain: Domain, is_seen: np.ndarray) -> np.ndarray:
    """(..., cell) values, interpolated from those that are seen."""
    return domain[is_seen].linearly(values[..., is_seen], domain)
