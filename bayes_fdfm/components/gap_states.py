"""States for the gaps in curves whose noise is both correlated and persistent.

In noise sds, the noise in a gap is what is left of its column's last seen value, plus g: all that
has been new in that column since. The rest of the curve tells about g, and the next curve inherits
it, so the state carries it. From one curve that is not empty to the next, with φ = ρ to the power
of the steps between them,

    g ← φ g + N(0, (1 − φ²) C)

over the gaps of the later curve. C is the covariance along the curve, and g is 0 in a seen cell.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.stacked import inverse, product
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, distinct_rows
from bayes_fdfm.statespace.whitening import TABLES

_UNUSED = -1


class Slots(NamedTuple):
    """(time, slot): the column of each carried gap, and the age of its curve.

    Ages count only the curves that are not empty. The latest of those has age 0.
    """

    column: np.ndarray
    age: np.ndarray

    @classmethod
    def of(cls, observed: np.ndarray, n_ages: int) -> "Slots":
        """Slots for the gaps of the latest `n_ages` curves."""
        recent: list[np.ndarray] = []
        by_time = []
        for seen in observed:
            if seen.any():
                recent = [np.flatnonzero(~seen), *recent[: n_ages - 1]]
            by_time.append([(j, age) for age, gaps in enumerate(recent) for j in gaps])
        size = max(map(len, by_time))
        padded = [own + [(0, _UNUSED)] * (size - len(own)) for own in by_time]
        table = np.array(padded, int).reshape(len(observed), size, 2)
        return cls(table[..., 0].copy(), table[..., 1].copy())

    @property
    def size(self) -> int:
        return self.column.shape[1]

    def at(self, times: np.ndarray | slice) -> "Slots":
        return Slots(self.column[times], self.age[times])

    def places(self, n_columns: int) -> np.ndarray:
        """(time, slot, grid): 1 in each used slot's column."""
        return np.eye(n_columns)[self.column] * (self.age != _UNUSED)[..., None]


def curve_lags(observed: np.ndarray) -> np.ndarray:
    """(time,): the steps since the last curve that is not empty; 0 for the first; -1 if empty."""
    rows = np.flatnonzero(observed.any(axis=1))
    lags = np.full(len(observed), -1)
    lags[rows] = np.diff(rows, prepend=rows[:1])
    return lags


def last_seen(observed: np.ndarray) -> np.ndarray:
    """(time, grid): the latest time so far at which each column had a value, or -1."""
    times = np.arange(len(observed))[:, None]
    return np.maximum.accumulate(np.where(observed, times, -1))


def persistence(parameters: Parameters, lags: Array) -> tuple[Array, Array]:
    """(., 1, 1): φ and 1 / √(1 − φ²) for (., 1) `curve_lags`. Both are 0 for an empty curve."""
    one = np.ones(1)
    phi, gain, _ = TABLES(one, parameters["noise_ar"] * one, lags)
    return phi[:, 0, None, None], gain[:, 0, None, None]


class GapStates(NamedTuple):
    """The constant part of g's share of a system. Its states follow all the factors'.

    The fields are arrays or tensors. `ahead` and `completed` take arrays only.
    """

    same_slot: Array  # (slot, slot) identity
    factor_states: Array  # (state,) zeros, one for each of the factors' states
    # By pattern.
    column: Array  # (pattern, slot)
    places: Array  # (pattern, slot, grid)
    is_latest: Array  # (pattern, slot) whether its age is 0
    is_previous: Array  # (pattern, slot) or 1
    lag: Array  # (pattern, 1) `curve_lags`
    # By regime, which is the kind of step on leaving a time.
    copied: Array  # (regime, slot, slot) where each g moves unchanged
    inherited: Array  # (regime, slot, slot) where a share φ of it goes
    next_column: Array  # (regime, slot)
    next_is_new: Array  # (regime, slot) whether it is a gap of the very next curve
    next_lag: Array  # (regime, 1)
    factor_regime: Array  # (regime,)
    # By time.
    pattern: Array
    regime: Array
    idle: Array  # the steps since the latest curve that is not empty

    @classmethod
    def of(
        cls, setting: Setting, slots: Slots, pattern: np.ndarray, state: Companion
    ) -> "GapStates":
        """Times with the same `pattern` must have the same slots and the same `curve_lags`."""
        n, m = setting.observed.shape
        lags = curve_lags(setting.observed)
        first_of_pattern = np.unique(pattern, return_index=True)[1]
        own = slots.at(first_of_pattern)

        following = slots.at(np.minimum(np.arange(1, n + 1), n - 1))
        next_lags = np.append(lags[1:], -1)
        _, regime = distinct_rows(np.column_stack([state.regime, next_lags, *slots, *following]))
        leaving = np.unique(regime, return_index=True)[1]
        old = slots.at(leaving)
        new = following.at(leaving)
        ageing = np.where(next_lags[leaving] >= 0, 1, 0)[:, None]
        is_new = (new.age == 0) & (ageing == 1)
        is_same_column = new.column[:, :, None] == old.column[:, None]
        is_copy = (new.age[:, :, None] == (old.age + ageing)[:, None]) & (old.age >= 0)[:, None]
        return cls(
            same_slot=np.eye(slots.size),
            factor_states=np.zeros(len(state.shift)),
            column=own.column,
            places=own.places(m),
            is_latest=1.0 * (own.age == 0),
            is_previous=1.0 * (own.age == 1),
            lag=lags[first_of_pattern, None],
            copied=1.0 * (is_same_column & is_copy),
            inherited=1.0 * (is_same_column & is_new[:, :, None] & (old.age == 0)[:, None]),
            next_column=new.column,
            next_is_new=1.0 * is_new,
            next_lag=next_lags[leaving, None],
            factor_regime=state.regime[leaving],
            pattern=pattern,
            regime=regime,
            idle=np.arange(n) - last_seen(setting.observed).max(axis=1),
        )

    def slopes(self, C: Array, column: Array, is_chosen: Array) -> Array:
        """(., slot, grid): the regression of a curve's noise on its values in the chosen slots."""
        others = self.same_slot * (1 - is_chosen[:, :, None])
        return product(
            inverse(_among(C, column, is_chosen) + others), C[column] * is_chosen[:, :, None]
        )

    def design(self, parameters: Parameters, C: Array) -> Array:
        """(pattern, slot, grid): what each g predicts of the new noise in the seen cells."""
        phi, gain = persistence(parameters, self.lag)
        weights = gain * (phi * self.is_previous[:, :, None] - self.is_latest[:, :, None])
        slopes = self.slopes(C, self.column, self.is_latest)
        return unpredicted(weights * self.places, self.places, slopes)

    def added_to(
        self, system: System, parameters: Parameters, C: Array, whitened_design: Array
    ) -> System:
        """The system with these states."""
        phi, _ = persistence(parameters, self.next_lag)
        T = self.copied + phi * self.inherited
        Q = (1 - phi**2) * _among(C, self.next_column, self.next_is_new)
        P1 = _among(C, self.column[:1], self.is_latest[:1])[0]
        return system._replace(
            Z=self.after_factors(system.Z, whitened_design),
            T=_block_diagonal(system.T[self.factor_regime], T),
            Q=_block_diagonal(system.Q[self.factor_regime], Q),
            P1=_block_diagonal(system.P1, P1),
            regime=self.regime,
        )

    def after_factors(self, factors: Array, gaps: Array) -> Array:
        """(., state, grid): a design for all the states, from the leading ones' and the slots'."""
        xp = namespace(factors, gaps)
        n_between = self.factor_states.shape[0] - factors.shape[1]
        between = xp.zeros((factors.shape[0], n_between, factors.shape[2]))
        return xp.concatenate([factors, between, gaps], axis=1)

    def ahead(self, parameters: Parameters, rows: slice) -> np.ndarray:
        """(row, slot, grid): what each g leaves in the noise of these empty curves."""
        latest = (self.is_latest[:, :, None] * self.places)[self.pattern[rows]]
        left = parameters["noise_ar"] ** self.idle[rows]
        return left[:, None, None] * latest * parameters["noise_sd"]

    def completed(
        self, rho: np.ndarray, residuals: np.ndarray, rows: slice, states: np.ndarray
    ) -> np.ndarray:
        """(sample, row, grid) standardised residuals, with gaps left only in the empty curves.

        `states` are draws (sample, row, slot) of g, and `rho` has a value for each.
        """
        seen = ~np.isnan(residuals[0])
        pattern = self.pattern[rows]
        times, slots = np.nonzero(self.is_latest[pattern] * seen.any(axis=1)[:, None])
        columns = self.column[pattern[times], slots]
        last = last_seen(seen)[times, columns]
        left = rho[:, None] ** (times - last) * residuals[:, last, columns]
        filled = residuals.copy()
        filled[:, times, columns] = np.where(last >= 0, left, 0.0) + states[:, times, slots]
        return filled


def unpredicted(x: Array, places: Array, slopes: Array) -> Array:
    """Stacked (., row, grid) noise, less its regression on some gaps; see `GapStates.slopes`."""
    return x - product(product(x, places.swapaxes(1, 2)), slopes)


def _among(C: Array, column: Array, is_chosen: Array) -> Array:
    """(., slot, slot): the covariances among the chosen slots, and 0 for the others."""
    return C[column[:, :, None], column[:, None]] * is_chosen[:, :, None] * is_chosen[:, None]


def _block_diagonal(A: Array, B: Array) -> Array:
    xp = namespace(A, B)
    corner = xp.zeros((*A.shape[:-1], B.shape[-1]))
    top = xp.concatenate([A, corner], axis=-1)
    bottom = xp.concatenate([corner.swapaxes(-1, -2), B], axis=-1)
    return xp.concatenate([top, bottom], axis=-2)
