"""Companion forms: from the coefficients of a vector ARIMA process to T, Q and P1.

The state holds, in order: the K series β_t, with as many earlier values as have loadings, and
then any states of the noise's own; any copies of that block which the noise needs (`Memory`); the
lags of the stationary part u_t; the lagged shocks; and any K spare states. β_t is u_t for a
stationary series, and β_{t-1} + u_t from β_0 = 0 for an integrated one. u starts in its stationary
law.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.kernel import Array, Kernel
from bayes_fdfm.statespace.linalg import add, lyapunov, mul, mul_t, t_mul, transposed

# The transitions T, the covariances Q of the shocks, and the covariance P1 of the first state.
Transitions = tuple[Array, Array, Array]


class Memory(NamedTuple):
    """The slots in which the state keeps earlier values of β.

    β_s sits in block ``1 + slot[s]`` of the state from time s + 1 to time ``until[s]``.
    """

    slot: np.ndarray
    until: np.ndarray

    @property
    def size(self) -> int:
        return int(self.slot.max()) + 1

    @classmethod
    def holding(cls, until: np.ndarray) -> "Memory":
        """The fewest slots that keep each β_s until time ``until[s]``."""
        slot = np.full(len(until), -1)
        busy: list[tuple[int, int]] = []
        free: list[int] = []
        for s in np.flatnonzero(until > np.arange(len(until))):
            while busy and busy[0][0] <= s:
                heapq.heappush(free, heapq.heappop(busy)[1])
            slot[s] = heapq.heappop(free) if free else len(busy)
            heapq.heappush(busy, (until[s], slot[s]))
        return cls(slot, until)

    def moves(self) -> np.ndarray:
        """(n, slots): the block that fills each slot on leaving each time, or -1 for none."""
        source = np.full((len(self.slot), self.size), -1)
        for s in np.flatnonzero(self.slot >= 0):
            source[s, self.slot[s]] = 0
            source[s + 1 : self.until[s], self.slot[s]] = 1 + self.slot[s]
        return source


class Companion(NamedTuple):
    """The constant part of a companion form, for L = p + q coefficient matrices."""

    read: Array  # (L K, d) takes the lags of u and of the shocks from the state
    write: Array  # (d, K) puts the new u into the state
    inject: Array  # (d, K) puts the new shock into the state
    shift: Array  # (d, d) ages the lags
    carry: Array  # (regimes, d, d) keeps the integrated series and the memory
    source: Array  # (regimes,) which coefficients each regime uses
    regime: Array  # (n,)
    head: Array  # (d, K) places β
    tail: Array  # (d, K) places the spare states, if there are any
    delayed: Array  # (d, K) places β and its earlier values that have loadings
    delay: Array  # (d,) how much earlier those are
    copies: Array  # (d,) marks the states that only copy β: those earlier values, and the memory
    of_noise: Array  # (d, .) places the noise's own states, whose law the noise supplies

    @classmethod
    def of(
        cls,
        orders: Sequence[int],
        ma_order: int,
        integrated: Sequence[bool],
        memory: Memory,
        law: np.ndarray | None = None,
        delays: int = 0,
        spare: bool = False,
        n_of_noise: int = 0,
    ) -> "Companion":
        """Lay out the state. `law` says which coefficients lead to each time, if they vary."""
        K = len(orders)
        p = max(*orders, 1)
        n = len(memory.slot)
        n_of_factors = K * (1 + delays)
        width = n_of_factors + n_of_noise
        # place[lag, k] is the state of series k that coefficient matrix `lag` multiplies.
        place = {}
        d = width * (1 + memory.size)
        for lag in range(p + ma_order):
            for k in range(K):
                if lag == 0 and not integrated[k]:
                    place[lag, k] = k
                elif lag < orders[k] or lag >= p:
                    place[lag, k] = d
                    d = d + 1
        tail = np.eye(d + spare * K, K, -d)
        d = d + spare * K
        read = np.zeros(((p + ma_order) * K, d))
        shift = np.zeros((d, d))
        write = np.eye(d, K)
        shocks = np.zeros((d, K))
        for (lag, k), state in place.items():
            read[lag * K + k, state] = 1
            if lag in (0, p):
                (shocks if lag else write)[state, k] = 1
            else:
                shift[state, place[lag - 1, k]] = 1

        source = np.zeros(n, int) if law is None else np.append(law[1:], law[-1])
        kinds, regime = distinct_rows(np.column_stack([source, memory.moves()]))
        carry = np.zeros((len(kinds), d, d))
        carry[:, range(K), range(K)] = integrated
        for state in range(K, n_of_factors):
            (carry if integrated[state % K] else shift)[..., state, state - K] = 1
        series = np.arange(width)
        for index, slot in np.argwhere(kinds[:, 1:] >= 0):
            carry[index, width * (1 + slot) + series, width * kinds[index, 1 + slot] + series] = 1
        states = np.arange(d)
        is_loaded = 1.0 * (states < n_of_factors)
        return cls(
            read,
            write,
            write + shocks,
            shift,
            carry,
            kinds[:, 0].copy(),
            regime,
            np.eye(d, K),
            tail,
            (states[:, None] % K == np.arange(K)) * is_loaded[:, None],
            states // K * is_loaded,
            1.0 * ((states >= K) & (states < width * (1 + memory.size))),
            np.eye(d, n_of_noise, -n_of_factors),
        )

    def matrices(self, coefficients: Array, shock: Array) -> Transitions:
        """T, Q and P1 from coefficients (1 or n, K, L K) and shock loadings (1 or n, K, K)."""
        return _MATRICES(coefficients, shock, *self[:6])


class Steps(Companion):
    """A companion form for a resumed filter: P1, which is costly to find, is left as zeros."""

    def matrices(self, coefficients: Array, shock: Array) -> Transitions:
        T, Q = _STEPS(coefficients, shock, *self[:6])
        return T, Q, np.zeros(T.shape[1:])


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a table in order of appearance, and each row's index among them."""
    seen: dict[bytes, int] = {}
    index = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table])
    return table[np.unique(index, return_index=True)[1]], index


@helper
def _stationary_part(
    coefficients: np.ndarray, read: np.ndarray, write: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    T = mul(write, mul(coefficients, read))
    add(T, 1.0, shift)
    return T


@jit
def companion_steps(
    coefficients: np.ndarray,
    shock: np.ndarray,
    read: np.ndarray,
    write: np.ndarray,
    inject: np.ndarray,
    shift: np.ndarray,
    carry: np.ndarray,
    source: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    T = carry.copy()
    Q = np.zeros(carry.shape)
    now = _stationary_part(coefficients[0], read, write, shift)
    for k, t in enumerate(source):
        if len(coefficients) > 1:
            now = _stationary_part(coefficients[t], read, write, shift)
        R = mul(inject, shock[t % len(shock)])
        add(T[k], 1.0, now)
        add(Q[k], 1.0, mul_t(R, R))
    return T, Q


@jit
def companion_matrices(
    coefficients: np.ndarray,
    shock: np.ndarray,
    read: np.ndarray,
    write: np.ndarray,
    inject: np.ndarray,
    shift: np.ndarray,
    carry: np.ndarray,
    source: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    T, Q = companion_steps(coefficients, shock, read, write, inject, shift, carry, source)
    R = mul(inject, shock[0])
    return T, Q, lyapunov(_stationary_part(coefficients[0], read, write, shift), mul_t(R, R))


@jit
def companion_adjoint(
    coefficients: np.ndarray,
    shock: np.ndarray,
    read: np.ndarray,
    write: np.ndarray,
    inject: np.ndarray,
    shift: np.ndarray,
    carry: np.ndarray,
    source: np.ndarray,
    _T: np.ndarray,
    _Q: np.ndarray,
    P1: np.ndarray,
    dT: np.ndarray,
    dQ: np.ndarray,
    dP1: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The cotangents of Q and P1 are taken to be symmetric, as the likelihood's are."""
    d_coefficients = np.zeros(coefficients.shape)
    d_shock = np.zeros(shock.shape)
    T = _stationary_part(coefficients[0], read, write, shift)
    R = mul(inject, shock[0])
    dual = lyapunov(transposed(T), dP1)
    by_time = np.zeros((len(coefficients), len(T), len(T)))
    add(by_time[0], 2.0, mul(dual, mul(T, P1)))
    add(d_shock[0], 2.0, t_mul(inject, mul(dual, R)))
    for k, t in enumerate(source):
        add(by_time[t % len(coefficients)], 1.0, dT[k])
        add(
            d_shock[t % len(shock)],
            2.0,
            mul(t_mul(inject, mul(dQ[k], inject)), shock[t % len(shock)]),
        )
    for t in range(len(coefficients)):
        add(d_coefficients[t], 1.0, mul_t(t_mul(write, by_time[t]), read))
    return d_coefficients, d_shock


_MATRICES = Kernel(companion_matrices, (3, 3, 2), 2, companion_adjoint, shares_outputs=True)
_STEPS = Kernel(companion_steps, (3, 3))
