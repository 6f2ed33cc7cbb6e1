"""The arithmetic of each kind of noise: whitening it for the filter, and drawing it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace import moving
from bayes_fdfm.statespace.kernel import Array, contiguous, namespace
from bayes_fdfm.statespace.noise_paths import bridge
from bayes_fdfm.statespace.transition import Companion, Memory, distinct_rows
from bayes_fdfm.statespace.whitening import DECORRELATE, TABLES, WHITEN
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import along_one_line

# Gives standard normal draws of a shape.
Normals = Callable[[tuple[int, ...]], np.ndarray]


class Packing:
    """The layout of values for the filter: here a column for each position, as in the table."""

    def packed(self, table: Array) -> Array:
        return table

    def product(self, series: Array, shapes: Array) -> Array:
        """The table ``series @ shapes``, packed."""
        return series @ shapes

    def unpacked(self, table: np.ndarray) -> np.ndarray:
        return table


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
class NoiseProcess:
    """A model's noise, plus any sampling errors with known (time, grid) `variances`."""

    correlated: bool
    persistent: bool
    variances: np.ndarray | None

    def memory(self, observed: np.ndarray) -> Memory:
        """The earlier factors that the likelihood needs: each until its cells are seen again."""
        return Memory.holding(self.neighbours(observed)[1].max(axis=1))

    def neighbours(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times before and after each seen cell that its noise depends on; its own if none."""
        before = np.repeat(np.arange(len(observed))[:, None], observed.shape[1], axis=1)
        after = before.copy()
        for j in range(observed.shape[1] if self.persistent else 0):
            seen = np.flatnonzero(observed[:, j])
            before[seen[1:], j] = seen[:-1]
            after[seen[:-1], j] = seen[1:]
        return before, after

    def last_seen(self, observed: np.ndarray) -> np.ndarray:
        """(grid,): the time whose noise lasts into each position's future; -1 if there is none."""
        last = len(observed) - 1 - observed[::-1].argmax(axis=0)
        return np.where(observed.any(axis=0) & self.persistent, last, -1)

    def lasting(
        self, parameters: Parameters, observed: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The noise that each position's future starts from, given (..., grid) at `last_seen`."""
        return values

    def support(self, observed: np.ndarray, rows: slice) -> slice:
        """The rows, and any around them whose residuals tell about their persistent noise."""
        before = observed[: rows.start + 1][::-1].argmax(axis=0).max()
        after = observed[rows.stop - 1 :].argmax(axis=0).max()
        return slice(rows.start - before, rows.stop + after)

    def width(self, observed: np.ndarray) -> int:
        """How many columns the system's y has."""
        return observed.shape[1]

    def patterns(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct kinds of curve, and each time's. With known variances, all differ."""
        return distinct_rows(kinds) if self.variances is None else (kinds, np.arange(len(kinds)))

    def links(self, setting: Setting, memory: Memory) -> Design:
        """The patterns of gaps, as `whitening` describes them."""
        observed = setting.observed
        before, _ = self.neighbours(observed)
        lag = np.where(observed, np.arange(len(observed))[:, None] - before, -1)
        block = np.where(lag > 0, 1 + memory.slot[before], 0)
        kinds, pattern = self.patterns(np.hstack([lag, block]))
        design = dict(zip(["lag", "block"], map(np.copy, np.hsplit(kinds, 2)), strict=True))
        if self.correlated:
            design |= {"distance": _distances(setting.table.domain), "along": design["lag"]}
        if self.variances is not None:
            now = np.nan_to_num(self.variances)
            design |= {"variance": now, "earlier_variance": np.take_along_axis(now, before, 0)}
            design |= {"seen": 1.0 * observed, "linked": 1.0 * (lag > 0), "gap": 1.0 * lag.clip(1)}
        count = 1.0 * np.bincount(pattern)
        return design | {"pattern": pattern, "count": count, "ones": np.ones(observed.shape[1])}

    def gap_states(self, setting: Setting, links: Design, state: Companion) -> Design:
        """The fields of a `GapStates`, if the state must carry any gaps."""
        return {}

    def packing(self, links: Design) -> Packing:
        """How the columns of the system's y are taken from those of the grid."""
        return Packing()

    def tables(self, parameters: Parameters, links: Design) -> tuple[Array, ...]:
        """phi, gain and the log Jacobian, by pattern; see `whitening`."""
        sd, rho = (parameters.get(name, 0.0) * links["ones"] for name in ("noise_sd", "noise_ar"))
        if "variance" not in links:
            return TABLES(sd, rho, links["lag"])
        # Noise plus sampling error is taken as the Markov chain with the same first covariances.
        xp = namespace(sd, links["gap"])
        shared = links["linked"] * sd**2
        shared = shared * rho ** links["gap"] if self.persistent else shared
        phi = shared / (sd**2 + links["earlier_variance"])
        gain = (sd**2 + links["variance"] - phi * shared) ** -0.5
        return phi, links["seen"] * gain, (links["seen"] * xp.log(gain)).sum(axis=1)

    def put_back(self, parameters: Parameters, links: Design) -> tuple[Array, Array]:
        """phi and gain for the robust filter, which puts back what phi took of a spike."""
        phi, gain, _ = self.tables(parameters, links)
        return phi, gain

    def whiten(
        self, parameters: Parameters, links: Design, x: Array, mean: Array, loadings: Array
    ) -> tuple[Array, ...]:
        """y and Z of the system with unit noise, and the log Jacobian from the packed x to y."""
        phi, gain, jacobian = self.tables(parameters, links)
        y, Z = WHITEN(x, mean, loadings, phi, gain, links["pattern"], links["lag"], links["block"])
        y, Z, more = self.decorrelated(parameters, links, y, Z)
        return y, Z, jacobian + more

    def decorrelated(
        self, parameters: Parameters, links: Design, y: Array, Z: Array
    ) -> tuple[Array, ...]:
        """y and Z without any correlation along the curve, and the log Jacobian of that."""
        if not self.correlated:
            return y, Z, 0.0
        reach = parameters["noise_range"]
        phi = namespace(reach).exp(-links["distance"] / reach)
        return DECORRELATE(y, Z, phi, parameters["noise_share"], links["pattern"], links["along"])

    def correlation(self, parameters: Parameters, domain: Domain) -> np.ndarray:
        """(grid, grid): the noise's correlation along the curve."""
        same = np.eye(len(domain))
        if not self.correlated:
            return same
        grid = along_one_line(domain)
        near = np.exp(-np.abs(np.subtract.outer(grid, grid)) / parameters["noise_range"])
        return same + parameters["noise_share"] * (near - same)

    def maps(self, parameters: Parameters, links: Design, gain: np.ndarray) -> np.ndarray:
        """(pattern, domain, grid): a curve, as a row, is scaled by `gain` and then decorrelated."""
        m = gain.shape[1]
        nothing = np.zeros((len(links["pattern"]), m))
        return self.decorrelated(parameters, links, nothing, gain[:, None] * np.eye(m))[1]

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        """A table, whitened and then divided by the gains, with any correlation put back."""
        if not self.correlated:
            return scaled
        gain = self.tables(parameters, links)[1]
        out = np.empty_like(scaled)
        for p, W in enumerate(self.maps(parameters, links, gain)):
            rows = links["pattern"] == p
            out[rows] = np.linalg.solve((W + np.diag(gain[p] == 0)).T, (scaled[rows] * gain[p]).T).T
        return out

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        domain: Domain,
        normals: Normals,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """Complete (sample, time, grid) standardised residuals, whose NaNs are unseen cells.

        `normals` maps a shape with a leading sample axis to standard normal draws, and
        `scales` (sample, time) multiplies what is new at each time.
        """
        scales = np.ones(residuals.shape[:2]) if scales is None else scales
        if not (self.correlated or self.persistent):
            return np.where(
                np.isnan(residuals), normals(residuals.shape) * scales[..., None], residuals
            )
        if self.correlated:
            phi = np.exp(-_distances(domain) / parameters["noise_range"][:, None, None])
            share = parameters["noise_share"]
            chains = residuals
        else:
            phi = parameters["noise_ar"].reshape(len(residuals), -1, 1)
            share = np.ones(len(phi))
            chains = residuals.swapaxes(1, 2)
        fresh = normals((*chains.shape, 2))
        if self.correlated:
            fresh *= scales[:, :, None, None]
        else:  # the chain is sampled backward, so each cell takes its time's scale only roughly
            fresh *= scales[:, None, :, None]
        arguments = chains, np.broadcast_to(phi, chains.shape), share, fresh
        noise = bridge(*map(contiguous, arguments))
        return noise if self.correlated else noise.swapaxes(1, 2)

    def sampling_variances(self) -> np.ndarray | float:
        """The (time, grid) sampling variances, or zero if none are known."""
        return 0.0 if self.variances is None else self.variances

    def with_sampling_error(self, table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A whole table as it would be observed."""
        if self.variances is None:
            return table
        return rng.normal(table, np.sqrt(np.nan_to_num(self.variances)))

    def without_sampling_error(
        self,
        residuals: np.ndarray,
        sd: np.ndarray,
        rows: slice,
        columns: np.ndarray | slice,
        normals: Normals,
    ) -> np.ndarray:
        """Draws of the noise alone, from standardised residuals with data in these `columns`."""
        if self.variances is None:
            return residuals
        variances = np.full(residuals.shape[1:], np.nan)
        variances[:, columns] = self.variances[rows]
        share = sd**2 / (sd**2 + variances)
        return share * residuals + np.sqrt(1 - share) * normals(residuals.shape)


def _distances(domain: Domain) -> np.ndarray:
    grid = along_one_line(domain)
    return np.diff(grid, append=grid[-1])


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
