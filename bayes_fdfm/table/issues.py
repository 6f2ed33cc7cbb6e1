"""A regressor's forecasts as they were issued, and what they said at any moment."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.table.zones import clock, is_dated


def moments(times: np.ndarray) -> np.ndarray:
    """Times as numbers: the seconds on the local clock, if they are dates."""
    return (clock(times).astype("M8[s]") if is_dated(times) else times).astype(float)


class Issues(NamedTuple):
    """One record for each issue and each curve that it forecast, in order of time and then issue.

    Attributes
    ----------
    times, issued : (record,) arrays
        The `moments` of the curve and of the issue.
    values : (record, cell) array
        NaN where the issue said nothing. A regressor with one value a curve has one cell.
    """

    times: np.ndarray
    issued: np.ndarray
    values: np.ndarray

    @classmethod
    def merged(cls, *parts: "Issues") -> "Issues":
        """All these records. Where two are of one issue and one curve, the later part's wins."""
        times, issued, values = map(np.concatenate, zip(*parts, strict=True))
        table = pd.DataFrame(values).groupby([times, issued]).last().dropna(how="all")
        times, issued = (table.index.get_level_values(i).to_numpy() for i in (0, 1))
        return cls(times, issued, table.to_numpy())

    def as_of(self, times: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """(..., cell): the latest forecast of each of these curves from before its cutoff."""
        first, stop = (np.searchsorted(self.times, times, side) for side in ("left", "right"))
        found = np.full((*times.shape, self.values.shape[1]), np.nan)
        for age in range((stop - first).max(initial=0)):
            records = np.minimum(first + age, len(self.times) - 1)
            counts = (first + age < stop) & (self.issued[records] < cutoffs)
            values = self.values[records]
            np.copyto(found, values, where=counts[..., None] & ~np.isnan(values))
        return found
