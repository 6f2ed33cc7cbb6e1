"""What an archive of a regressor's forecasts said at an origin, and how wrong that may be.

Each earlier origin had a forecast as old as this one's. Its errors over the same leads are one past
error. So a forecast that is stale, because a feed was missed, gets the errors of longer leads.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.table.issues import Issues

LEAST_ERRORS, _MOST_ERRORS = 6, 365
_RESAMPLED = 0.7  # the share of a drawn error's variance that is from one past error
_CLEAR_BIAS = 3.0  # standard errors; the errors of origins in a row overlap
_RECENT = 28  # origins, which show how old the latest issue usually is


class Issued(NamedTuple):
    """The archive as it stood for one forecast.

    Attributes
    ----------
    issues : Issues
    times : (row,) array
        The moments of all the curves, up to the last that is forecast.
    first : int
        The first row that is forecast.
    cutoff : float
        Only what was issued before it counts.
    is_stale : bool
        Whether an issue that was due by the origin is missing.
    """

    issues: Issues
    times: np.ndarray
    first: int
    cutoff: float
    is_stale: bool

    @classmethod
    def at(
        cls, issues: Issues, times: np.ndarray, first: int, origin: float, is_now: bool
    ) -> "Issued":
        """The archive at an origin. If that `is_now`, anything issued since counts too."""
        known = np.unique(issues.issued if is_now else issues.issued[issues.issued < origin])
        if len(known) < 2:
            return cls(issues, times, first, np.nextafter(known, np.inf).max(initial=origin), False)
        wait = np.median(np.diff(known[-_MOST_ERRORS:]))
        cutoff = known[-1] + wait / 2  # since issues are seldom punctual
        cutoff = min(cutoff, origin) if known[-1] < origin else cutoff
        origins = times[max(first - _RECENT, 0) : first + 1] - times[first] + origin
        origins = origins[origins > known[0]]
        ages = origins - known[np.searchsorted(known, origins) - 1]
        is_stale = known[-1] < origin and ages[-1] > np.median(ages) + wait / 2
        return cls(issues, times, first, cutoff, bool(is_stale))

    def forecast(self) -> np.ndarray:
        """(row, cell): the latest, NaN where there is none."""
        return self.issues.as_of(self.times[self.first :], np.array(self.cutoff))

    def errors(
        self, readings: np.ndarray, forecast: np.ndarray, floor: float, n_paths: int, seed: int
    ) -> np.ndarray | None:
        """(path, row, cell) draws of a forecast's errors; or None, if too few are on record.

        A forecast that is on the `floor`, as of no rain, errs as such forecasts have.
        Archives with the same issues and one `seed` draw the errors of the same past origins.
        """
        n_rows = len(forecast)
        starts = np.arange(self.first - n_rows + 1)[-_MOST_ERRORS:]
        rows = starts[:, None] + np.arange(n_rows)
        cutoffs = self.times[starts] - self.times[self.first] + self.cutoff
        earlier = self.issues.as_of(self.times[rows], cutoffs[:, None])
        past = readings[rows] - earlier
        is_known = ~np.isnan(past).all(axis=(1, 2))
        is_alike = (earlier <= floor) == (forecast <= floor)
        is_alike |= np.sum(is_alike & ~np.isnan(past), axis=0) < LEAST_ERRORS
        past = np.where(is_alike, past, np.nan)[is_known]
        counts = np.sum(~np.isnan(past), axis=0)
        if (counts < LEAST_ERRORS).all():
            return None
        n = counts.clip(LEAST_ERRORS)
        mean = np.nansum(past, axis=0) / n
        variance = np.nansum((past - mean) ** 2, axis=0) / (n - 1)
        bias = mean * (1 - _CLEAR_BIAS**2 * variance / n / (mean**2 + 1e-300)).clip(0)
        # This makes up for the gaps, and for a variance that is only estimated.
        past = np.nan_to_num(past - bias) * np.sqrt(len(past) / (n - 2))
        drawn = bias + np.tensordot(_weights(n_paths, len(past), seed), past, 1)
        # A lead that is seldom on record takes the errors of the nearest that is.
        places = pd.DataFrame(np.arange(counts.size).reshape(counts.shape), dtype=float)
        places = places.where(counts >= LEAST_ERRORS).ffill().bfill().ffill(axis=1).bfill(axis=1)
        return drawn.reshape(n_paths, -1)[:, places.to_numpy(int)]


def _weights(n_paths: int, n_errors: int, seed: int) -> np.ndarray:
    """(path, error): one past error, for its tails, and a normal mix of all; in opposite pairs."""
    rng, n_pairs = np.random.default_rng(seed), (n_paths + 1) // 2
    weights = rng.standard_normal((n_pairs, n_errors)) * np.sqrt((1 - _RESAMPLED) / n_errors)
    chosen = np.resize(rng.permutation(n_errors), n_pairs)
    weights[np.arange(n_pairs), chosen] += np.sqrt(_RESAMPLED)
    return np.stack([weights, -weights], axis=1).reshape(-1, n_errors)[:n_paths]
