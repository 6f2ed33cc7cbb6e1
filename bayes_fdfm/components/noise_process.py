"""The arithmetic of each kind of noise: whitening it for the filter, and drawing it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_fdfm.components.along_curve import N_STATES, Ends, Line
from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.kernel import Array, contiguous, namespace
from bayes_fdfm.statespace.noise_paths import bridge
from bayes_fdfm.statespace.transition import Companion, Memory, Transitions, distinct_rows
from bayes_fdfm.statespace.whitening import DECORRELATE, TABLES, WHITEN
from bayes_fdfm.table.domain import Domain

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
class NoiseProcess:
    """A model's noise, plus any sampling errors with known (time, grid) `variances`.

    If it runs on from one curve into the next, it has their `ends`.
    """

    correlated: bool
    persistent: bool
    variances: np.ndarray | None
    ends: Ends | None = field(default=None, kw_only=True)

    @property
    def n_states(self) -> int:
        """How many states of its own follow those of the factors that have loadings."""
        return 0 if self.ends is None else N_STATES

    def line(self, domain: Domain) -> Design:
        """The `links` that say where these cells lie, if that matters."""
        return Line.of(domain, self.ends)._asdict() if self.correlated else {}

    def loadings(self, parameters: Parameters, links: Design) -> Array:
        """(..., state, grid): the factors' `stacked_loadings`, and then those of its own states."""
        stacked = stacked_loadings(parameters)
        if self.ends is None:
            return stacked
        own = Line.within(links).loadings(parameters)
        return namespace(stacked, own).concatenate([stacked, own], axis=-2)

    def with_states(
        self, matrices: Transitions, state: Companion, parameters: Parameters, links: Design
    ) -> Transitions:
        """T, Q and P1, with the law of its own states."""
        if self.ends is None:
            return matrices
        return Line.within(links).with_states(matrices, state, parameters)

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
            design |= self.line(setting.table.domain) | {"along": design["lag"]}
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
        phi, variance = links["linked"], sd**2 + links["variance"]
        if self.persistent:  # or phi is zero, and PyTensor can go on rewriting 0 / x for ever
            shared = links["linked"] * sd**2 * rho ** links["gap"]
            phi = shared / (sd**2 + links["earlier_variance"])
            variance = variance - phi * shared
        gain = variance**-0.5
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
        chain = Line.within(links).chain(parameters)
        return DECORRELATE(y, Z, *chain, links["pattern"], links["along"])

    def covariance(self, parameters: Parameters, domain: Domain) -> np.ndarray:
        """(grid, grid), in noise sds: that of a curve's noise, given its own states."""
        if not self.correlated:
            return np.eye(len(domain))
        return Line.of(domain, self.ends).covariance(parameters)

    def shares_left(self, parameters: Parameters, links: Design) -> np.ndarray | float:
        """The diagonal of that `covariance`."""
        if self.ends is None:
            return 1.0
        chain = Line.within(links).chain(parameters)
        return chain.variance + chain.white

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
            slope, smooth, white = Line.of(domain, self.ends).chain(parameters)
            phi, chains = slope[:, None], residuals
        else:
            phi = parameters["noise_ar"].reshape(len(residuals), -1, 1)
            smooth, white = np.ones(residuals.shape[:2]), np.zeros(len(phi))
            chains = residuals.swapaxes(1, 2)
        fresh = normals((*chains.shape, 2))
        if self.correlated:
            fresh *= scales[:, :, None, None]
        else:  # the chain is sampled backward, so each cell takes its time's scale only roughly
            fresh *= scales[:, None, :, None]
        arguments = chains, np.broadcast_to(phi, chains.shape), smooth, white, fresh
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
