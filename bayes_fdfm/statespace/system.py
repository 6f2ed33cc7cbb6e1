"""One linear Gaussian state-space system, and what can be asked of it."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bayes_fdfm.statespace import kalman, likelihood, simulation
from bayes_fdfm.statespace.kernel import Array, Kernel, contiguous
from bayes_fdfm.statespace.tiles import rounded

_LOG_LIKELIHOOD = Kernel(likelihood.value_and_gradient, (0, 2, 3, 3, 3, 2), n_differentiable=5)


_ONE_STEP = Kernel(likelihood.one_step_terms, (1, 1))


class Smoothed(NamedTuple):
    """The states given all the data. Time t has covariance ``covariances[record[t]]``."""

    mean: np.ndarray
    covariances: np.ndarray
    record: np.ndarray


class System(NamedTuple):
    """Observations with unit noise, and the process behind them; see `kalman` for the letters.

    The fields are arrays. `log_likelihood` and `one_step` also accept PyTensor tensors.
    """

    y: Array
    Z: Array
    T: Array
    Q: Array
    P1: Array
    pattern: Array
    regime: Array

    def log_likelihood(self) -> Array:
        """log p(y) without the factor (2π)^(-1/2) of each observed cell."""
        return _LOG_LIKELIHOOD(*self)[0]

    def since(self, first: int, P1: np.ndarray) -> "System":
        """The system from time `first` on, when the state has this covariance."""
        pattern = self.pattern[first:]
        return self._replace(y=self.y[first:], P1=P1, pattern=pattern, regime=self.regime[first:])

    def centred(self, a1: np.ndarray) -> tuple["System", np.ndarray]:
        """The system of the states less their means, and those means, if the first is a1."""
        arguments = self.y, self.Z, self.T, self.pattern, self.regime, a1
        y, means = kalman.centre(*map(contiguous, arguments))
        return self._replace(y=y), means

    def filter(self) -> tuple[kalman.Gains, np.ndarray, np.ndarray]:
        """The covariance records, the predicted means and the scaled innovations, all padded."""
        return self._forward()[1:]

    def _forward(self) -> tuple[kalman.Matrices, kalman.Gains, np.ndarray, np.ndarray]:
        y, Z, T, Q, P1, pattern, regime = map(contiguous, self)
        matrices = kalman.arrange(Z, T, Q, P1)
        start = np.zeros(rounded(len(P1)))
        gains = kalman.filter_covariances(matrices, pattern, regime, kalman.SAME)
        g = kalman.collapse(y, Z, pattern, len(start))
        return matrices, gains, *kalman.filter_means(g, matrices, pattern, regime, gains, start)

    def smooth(self) -> Smoothed:
        """The mean and covariance of each state given all the data."""
        pattern = contiguous(self.pattern)
        regime = contiguous(self.regime)
        d = len(self.P1)
        matrices, gains, a, u = self._forward()
        mean, _ = kalman.smooth_means(a, u, matrices, regime, gains)
        record, V, *_ = kalman.smooth_covariances(matrices, pattern, regime, gains, d)
        return Smoothed(contiguous(mean[:, :d]), contiguous(V[:, :d, :d]), record)

    def one_step(self) -> tuple[Array, ...]:
        """The squared distance and the log determinant of each y_t given the past."""
        return tuple(_ONE_STEP(*self))

    def misfit(self, states: np.ndarray) -> np.ndarray:
        """(time, grid): the observations less what these states make of them."""
        Z = self.Z[self.pattern]
        return self.y - np.einsum("tq,tqm->tm", states[:, : Z.shape[1]], Z)

    def one_step_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """(time, grid): each value's one-step error, and the states' share of its variance."""
        (step, P, _, _), a, _ = self.filter()
        q = self.Z.shape[1]
        Z = self.Z[self.pattern]
        return self.misfit(a[:-1]), np.sum(Z * (P[step, :q, :q] @ Z), axis=1)

    def filtered_misfit(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value's filtered residual and the variance of its filtered mean, by (time, grid)."""
        (step, P, M, _), a, u = self.filter()
        q = self.Z.shape[1]
        Z = self.Z[self.pattern]
        states = a[:-1] + np.einsum("tij,tj->ti", P[step], u)
        return self.misfit(states), np.sum(Z * ((M @ P)[step, :q, :q] @ Z), axis=1)

    def weights(self, first: int, empty: slice) -> tuple[np.ndarray, np.ndarray]:
        """How the states' predicted means in some `empty` rows follow from earlier observations.

        Returns (time, d, q): the slopes of the first such row's mean in each Z y from time `first`
        on; and (row, d, d): those of each such row's mean in the first's.
        """
        (step, P, M, _), _, _ = self.filter()
        d, q = len(self.P1), self.Z.shape[1]
        T = self.T[self.regime[first : empty.stop]]
        slopes = np.empty((empty.start - first, d, q))
        carried = np.eye(d)
        for t in reversed(range(first, empty.start)):
            Z = self.Z[self.pattern[t]]
            carried = carried @ T[t - first]
            slopes[t - first] = carried @ (M[step[t]] @ P[step[t]])[:d, :q]
            carried[:, :q] -= slopes[t - first] @ Z @ Z.T
        onward = accumulate(T[len(slopes) : -1], lambda so_far, T: T @ so_far, initial=np.eye(d))
        return slopes, np.array(list(onward))

    def surprises(self, K: int) -> np.ndarray:
        """(time, K): each observation's revision of the first states, in its own predicted sds."""
        (step, P, M, _), _, u = self.filter()
        variance = np.einsum("rkk->rk", P - M @ P)[step, :K]
        revision = np.einsum("tkq,tq->tk", P[step, :K], u)
        return revision / np.sqrt(np.where(variance > 0, variance, np.nan))

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """Joint draws (paths, h, d) of the last h states, from normals (paths, h, d + q)."""
        return self.drawer()(len(self.y) - normals.shape[1], len(self.y), normals)

    def drawer(self) -> Callable[..., np.ndarray]:
        """One pass of the filter, as a function that then draws states from any point in it.

        It takes the first time to draw, how many of the observations are known, and the normals;
        and perhaps (h, d) numbers by which to multiply the shocks on leaving each time.
        """
        y = contiguous(self.y)
        Z = contiguous(self.Z)
        pattern = contiguous(self.pattern)
        regime = contiguous(self.regime)
        (H, T, turned, Q, _, q), (step, P, _, _), a, _ = self._forward()

        def draw(
            first: int, known: int, normals: np.ndarray, scales: np.ndarray | None = None
        ) -> np.ndarray:
            rows = slice(first, first + normals.shape[1])
            matrices = (H, T, turned, Q, P[step[first]], q)
            seen = pattern[rows].copy()
            g = kalman.collapse(y[rows], Z, seen, a.shape[1])
            g[known - first :] = 0.0
            seen[known - first :] = len(Z)
            stretch = matrices, seen, regime[rows]
            if scales is not None:
                own = regime[rows]
                scales = np.pad(
                    scales, ((0, 0), (0, a.shape[1] - scales.shape[1])), constant_values=1
                )
                scaled = Q[own] * scales[:, :, None] * scales[:, None]
                stretch = (H, T[own], turned[own], scaled, *matrices[4:]), seen, np.arange(len(own))
            gains = kalman.filter_covariances(*stretch, kalman.SAME)
            return simulation.draw_states(g, *stretch, gains, a[first], contiguous(normals))

        return draw
