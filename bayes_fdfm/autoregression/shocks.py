"""The size and the law of an autoregression's shocks, from its errors so far."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from bayes_fdfm.table.geometry import lag_correlation

MOST_ERRORS = 365  # the latest curves, whose errors are drawn again
# A shock's size is partly the usual one, partly that of the latest whole curves' errors, and partly
# that of the errors at its position over a longer time. Here are their half-lives and shares.
_WHOLE_CURVE, _AT_A_POSITION = (4, 0.45), (30, 0.35)
_FADING = 0.95  # of an unusual size, with each step ahead
_FLOOR = 0.1  # of the mean size, at any position
_PRIOR_CURVES = 10


def earlier_average(table: np.ndarray, half_life: float) -> np.ndarray:
    """For each row, the fading average of the rows before it, which starts from zero."""
    earlier = pd.DataFrame(table).shift(fill_value=0.0)
    return earlier.ewm(halflife=half_life, adjust=False).mean().to_numpy()


def usual_sizes(errors: np.ndarray) -> np.ndarray:
    """(position,): the mean absolute error, which leans a little on that of all the positions."""
    sizes, counts = np.nansum(np.abs(errors), axis=0), np.sum(~np.isnan(errors), axis=0)
    overall = sizes.sum() / counts.sum() or 1e-100
    return np.hypot((sizes + 2 * overall) / (counts + 2), _FLOOR * overall)


def sizes_of(errors: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """(time, position): the size that each error was expected to have, from the earlier ones."""
    is_seen = ~np.isnan(errors)
    excess = np.nan_to_num(np.abs(errors) / usual - 1)
    whole = excess.sum(axis=1, keepdims=True) / is_seen.sum(axis=1, keepdims=True).clip(1)
    relative = 1.0
    for x, (half_life, share) in ((whole, _WHOLE_CURVE), (excess, _AT_A_POSITION)):
        relative = relative + share * earlier_average(x, half_life)
    return usual * relative


def sizes_ahead(present: np.ndarray, usual: np.ndarray, steps: int) -> np.ndarray:
    """(step, position): the sizes of the next shocks, which return to the usual ones."""
    return usual + np.outer(_FADING ** np.arange(steps), present - usual)


@dataclass(frozen=True)
class Shocks:
    """The law of a standardised shock, given (time, position) standardised errors.

    A shock is a whole past error with a random sign, so it has the errors' tails and their shape
    along the curve. Where errors are few, a normal curve is mixed in. Laws with one `seed` and as
    many errors draw those of the same times, and so go together as their errors did.
    """

    errors: np.ndarray
    seed: int | None = None

    def drawn(self, n_paths: int, steps: int, rng: np.random.Generator) -> np.ndarray:
        """(step, path, position), in pairs of opposite sign."""
        past, normal = self._parts
        n_pairs = (n_paths + 1) // 2
        shocks = np.empty((steps, n_pairs, 2, past.shape[1]))
        root = np.linalg.cholesky(normal).T
        for i, step in enumerate(shocks):
            own = rng if self.seed is None else np.random.default_rng([self.seed, steps - i])
            chosen = own.permutation(np.resize(own.permutation(len(past)), n_pairs))
            step[:, 0] = own.choice([-1, 1], (n_pairs, 1)) * past[chosen]
            step[:, 0] += rng.standard_normal(step[:, 0].shape) @ root
        shocks[:, :, 1] = -shocks[:, :, 0]
        return shocks.reshape(steps, 2 * n_pairs, -1)[:, :n_paths]

    @cached_property
    def covariance(self) -> np.ndarray:
        """(position, position), of the shocks that are `drawn`."""
        past, normal = self._parts
        return past.T @ past / len(past) + normal

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The past errors, and the covariance of the normal curve; each scaled to its share."""
        errors = self.errors[-MOST_ERRORS:]
        errors = errors if len(errors) else np.ones((1, errors.shape[1]))
        n, m = errors.shape
        past, counts = np.nan_to_num(errors), np.sum(~np.isnan(errors), axis=0)
        squares = np.sum(past**2, axis=0)
        overall = squares.sum() / counts.sum() or 1.0
        variances = (squares + 2 * overall) / (counts + 2)
        # The normal curve also makes up for the gaps, which are zeros in the errors.
        kept = n / (n + _PRIOR_CURVES + m / 2)
        sds = np.sqrt(np.maximum(variances - kept * squares / n, 0.01 * (1 - kept) * variances))
        along = np.nan_to_num(lag_correlation(errors.T, 1) if m > 1 else 0).clip(0, 0.99)
        return np.sqrt(kept) * past, np.outer(sds, sds) * toeplitz(along ** np.arange(m))
