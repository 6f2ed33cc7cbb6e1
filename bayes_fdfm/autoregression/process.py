"""An autoregression with known coefficients, run over some curves and on from any of them.

Everything here is on the model's scale, and no row of an array depends on a later curve.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logsumexp

from bayes_fdfm.autoregression import shocks
from bayes_fdfm.autoregression.memory import Memory
from bayes_fdfm.autoregression.shocks import Shocks
from bayes_fdfm.errors import InputError
from bayes_fdfm.table import limits

_STEPS_CHECKED = 300
_UNCHECKED = 0.99  # the least damping after those, where a slow growth may yet show
_MOST_SPREAD = 1.5  # the variance of distant paths, over that of the history


@dataclass(frozen=True)
class Recursion:
    """The part of a curve that follows from earlier ones.

    At each step ahead, a path's memory keeps the share `damping` of its gap from the usual curve.
    """

    memory: Memory
    coefficients: np.ndarray  # (position, predictor)
    damping: float = 1.0

    def expected(self, state: np.ndarray) -> np.ndarray:
        """(..., position): that part of the next curve, for a state with one middle axis."""
        baseline, own, shared = self.memory.predictors(state)
        at_position, on_curve = self.coefficients.T[: len(own)], self.coefficients.T[len(own) :]
        return baseline + np.einsum("pnm,pm->nm", own, at_position) + shared.T @ on_curve

    def run(self, state: np.ndarray, additions: np.ndarray) -> np.ndarray:
        """(step, path, position): the curves after a (slot, position) state, with these added."""
        usual = self.memory.usual_curve(state)
        gaps, state = np.empty(additions.shape), (state - usual)[:, None]
        for step, added in enumerate(additions):
            if step == 1:
                state = state.repeat(len(added), axis=1)
            if step:
                damping = self.damping if step <= _STEPS_CHECKED else min(self.damping, _UNCHECKED)
                state = self.memory.after(state, gaps[step - 1], damping)
            gaps[step] = self.expected(state) + added
        return usual + gaps

    def responses(self, shocks: np.ndarray, steps: int) -> np.ndarray:
        """(step, shock, position): how each of these (shock, position) curves moves later ones."""
        additions = np.zeros((steps, *shocks.shape))
        additions[0] = shocks
        return self.run(self.memory.states(0 * shocks[:1], 1)[:, 0], additions)

    def damping_for(self, errors: np.ndarray, variance: float) -> float:
        """The least damping under which paths neither explode nor far outgrow a history's variance.

        A fit to one step says little of many, and its coefficients may well let them do both.
        Damping multiplies a response after k steps by its k-th power.
        """
        shapes = np.linalg.svd(np.nan_to_num(errors), full_matrices=False)
        shocks = shapes.S[:4, None] * shapes.Vh[:4] / np.sqrt(len(errors)) + 1e-100
        with np.errstate(over="ignore", invalid="ignore"):
            responses = np.concatenate([0 * shocks[None], self.responses(shocks, _STEPS_CHECKED)])
            moves = self.memory.stationary(responses)[-_STEPS_CHECKED:]
            squares = np.sum(moves**2, axis=1).mean(axis=1)
        logs = np.log(np.nan_to_num(squares, nan=np.inf).clip(1e-300, 1e300))
        _, middle, last = logs.reshape(3, -1).max(axis=1)
        rates = np.r_[0, np.geomspace(1e-4, 2, 200)] + max(last - middle, 0) / (_STEPS_CHECKED / 3)
        spreads = logsumexp(logs - np.outer(rates, np.arange(_STEPS_CHECKED)), axis=1)
        limit = np.log(_MOST_SPREAD * max(variance, squares[0]))
        return float(np.exp(-rates[np.r_[spreads[:-1] <= limit, True].argmax()] / 2))


@dataclass(frozen=True)
class Process:
    """An autoregression on a table.

    Attributes
    ----------
    values : (time, position) array
        NaN in the gaps and the future.
    states : (slot, time, position) array
    effects : (time, position) array
        Those of what is known in advance.
    left_out : (time, position) array
        The errors of the first curves, which were fitted, each from a fit without it.
    """

    recursion: Recursion
    values: np.ndarray
    states: np.ndarray
    effects: np.ndarray
    left_out: np.ndarray

    @cached_property
    def errors(self) -> np.ndarray:
        """(time, position): each curve less its forecast from those before it."""
        n = min(len(self.left_out), len(self.values))
        errors = self.values - self.effects
        errors[n:] -= self.recursion.expected(self.states[:, n:])
        errors[:n] = self.left_out[:n]
        return errors

    @cached_property
    def _usual(self) -> np.ndarray:
        return shocks.usual_sizes(self.left_out[-shocks.MOST_ERRORS :])

    @cached_property
    def _sizes(self) -> np.ndarray:
        return shocks.sizes_of(self.errors, self._usual)

    @cached_property
    def standardised(self) -> np.ndarray:
        """The `errors`, each over the size that it was expected to have."""
        return self.errors / self._sizes

    def ahead(self, values: np.ndarray, n_real: int, first: int) -> "Ahead":
        """The law of the rows from `first` to the last of these `values`, before those are seen.

        Only the first `n_real` rows have happened. It starts earlier if the latest of them have
        gaps, or later if the rows from `first` on are complete.
        """
        counts = np.sum(~np.isnan(values), axis=1)
        well_seen = np.flatnonzero(2 * counts[:n_real] >= counts.max())
        start = min(first, well_seen.max(initial=0))
        start += int(np.r_[counts[start:-1] < values.shape[1], True].argmax())
        return self.starting_at(start, len(values), min(start, n_real))

    def starting_at(self, start: int, stop: int, n_real: int) -> "Ahead":
        """The law of these rows given all before them, with the errors of the first `n_real`."""
        errors = self.standardised[: max(n_real, len(self.left_out))]
        law = Shocks(errors[~np.isnan(errors).all(axis=1)])
        sizes = shocks.sizes_ahead(self._sizes[n_real], self._usual, stop - start)
        return Ahead(
            self.recursion, start, self.states[:, start], self.effects[start:stop, None], sizes, law
        )


class Ahead(NamedTuple):
    """The law of the rows from `start` on. Arrays of values have all of those rows, NaN if free."""

    recursion: Recursion
    start: int
    state: np.ndarray
    effects: np.ndarray  # (step, 1 or path, position)
    sizes: np.ndarray
    shocks: Shocks

    def drawn(self, given: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """(step, path, position) through the `given` values, by Matheron's rule.

        Those may be (step, path, position) too, if all the paths have them in the same cells.
        """
        return self._through(given, self.shocks.drawn(n_paths, len(given), rng))

    def mean(self, given: np.ndarray) -> np.ndarray:
        """(step, position): the mean of those paths."""
        return self._through(given, np.zeros(given[:, None].shape))[:, 0]

    def slopes(self, given: np.ndarray, n_last: int) -> np.ndarray:
        """(value, step, position): those of the last rows' `mean` in each of the given values."""
        covariance, with_shocks = self._moments(given)
        last = np.zeros(given.shape, bool)
        last[-n_last:] = True
        cross = with_shocks @ self._design(last)[:, : with_shocks.shape[1]].T
        return np.linalg.solve(covariance, cross).reshape(len(cross), n_last, given.shape[1])

    def surprise(self, given: np.ndarray) -> tuple[float, float]:
        """How far the given values lie from their forecast, and the chance of so much."""
        misses = (given - self.mean(np.full(given.shape, np.nan)))[~np.isnan(given)]
        square = misses @ np.linalg.solve(self._moments(given)[0], misses)
        return float(np.sqrt(square)), float(chdtrc(max(len(misses), 1), square))

    def _through(self, given: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        def run(steps: int) -> np.ndarray:
            additions = self.effects[:steps] + self.sizes[:steps, None] * drawn[:steps]
            return self.recursion.run(self.state, additions)

        given = given.reshape(len(given), -1, given.shape[-1])
        rows, cells = np.nonzero(~np.isnan(given[:, 0]))
        if len(rows):
            steps = rows[-1] + 1
            covariance, with_shocks = self._moments(given[:, 0])
            misses = given[rows, :, cells] - run(steps)[rows, :, cells]
            moves = with_shocks.T @ np.linalg.solve(covariance, misses)
            drawn[:steps] += moves.reshape(steps, given.shape[2], -1).mT
        return run(len(given))

    def _moments(self, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the given values, and theirs with the shocks up to the last of them."""
        design = self._design(~np.isnan(given))
        by_step = design.reshape(-1, given.shape[1])
        with_shocks = (by_step @ self.shocks.covariance).reshape(design.shape)
        return with_shocks @ design.T, with_shocks

    def _design(self, cells: np.ndarray) -> np.ndarray:
        """(cell, step × position): how these cells follow from the shocks up to the last one."""
        rows, columns = np.nonzero(cells)
        steps, m = rows.max(initial=0) + 1, cells.shape[1]
        if len(rows) * steps * m > limits.CELLS:
            raise InputError(
                f"{len(rows):,} values over {steps:,} curves are too many to take at once; update "
                "with the earlier ones first"
            )
        responses = self.recursion.responses(np.eye(m), steps)
        lags = rows[:, None] - np.arange(steps)
        design = responses[lags.clip(0), :, columns[:, None]] * (lags >= 0)[..., None]
        return (design * self.sizes[:steps]).reshape(len(rows), steps * m)
