"""Normal scores: a value's rank among its peers, as a quantile of the standard normal.

Its peers are the fitted values at its position, and perhaps only those of its season or weekday. So
the spread follows the hour and the season, and a pile of values on a bound becomes a normal's tail.
Tied values share a range of scores, and each takes one of them at random (Dunn & Smyth 1996). Where
all the peers are equal, as for solar output at night, a value says nothing and has no score.
"""

from dataclasses import dataclass
from itertools import product, starmap
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, owens_t

from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated

_STEP = 0.25
_SCORES = np.arange(-4, 4 + _STEP, _STEP)  # at which the map has its knots
_REACH = 2.0  # of the map, for values that seldom lie on a bound
_MOST_TIE_CORRELATION = 0.5
_MOST_FITTED = 1096  # the latest curves, which are the peers
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
_LEAST_PEERS = {False: 30, True: 8}  # without the weekday, and with it
_SCORED = 120  # curves on which the choices are compared
_LEAST_GAIN = 0.03  # in pinball loss, for fewer peers to be worth their noise
_YEAR = 365.25


class Peers(NamedTuple):
    """Which values a value is ranked among, and how.

    Attributes
    ----------
    share : float
        The peers are this share of the curves, those that are nearest in the year.
    by_weekday : bool
        Whether they are all of the same weekday.
    reach : float
        The score beyond which the peers are too few, and the map goes on straight.
    tie_correlation : float
        How alike the random scores of one curve's tied values are.
    """

    share: float
    by_weekday: bool
    reach: float = _REACH
    tie_correlation: float = _MOST_TIE_CORRELATION


@dataclass(frozen=True)
class NormalScores:
    """The map for some cells. `knots` (time, score, grid) are the values at the `_SCORES`."""

    knots: np.ndarray
    tie_correlation: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The scores of a whole table."""
        return self._placed(values)[0]

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """What turns a score's log density into its value's; or for a tie, into a probability."""
        return self._placed(values)[1]

    def inverse(self, scores: np.ndarray) -> np.ndarray:
        """The values of one table of scores, or of a stack of them."""
        places = (scores.clip(_SCORES[0], _SCORES[-1]) - _SCORES[0]) / _STEP
        below = np.nan_to_num(places).astype(int).clip(max=len(_SCORES) - 2)
        low, high = self._knot(below), self._knot(below + 1)
        return np.minimum(low + (places - below) * (high - low), high)

    def _knot(self, index: np.ndarray) -> np.ndarray:
        n, _, m = self.knots.shape
        return self.knots[np.arange(n)[:, None], index, np.arange(m)]

    def _placed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least, most = self.knots[:, 0], self.knots[:, -1]
        values = np.where(least < most, values.clip(least, most), np.nan)
        n_below = (self.knots < values[:, None]).sum(axis=1)
        n_equal = (self.knots == values[:, None]).sum(axis=1)
        is_tied = n_equal > 1

        below = (n_below - 1).clip(0)
        width = np.where(is_tied | np.isnan(values), 1, self._knot(below + 1) - self._knot(below))
        between = _SCORES[below] + _STEP * (values - self._knot(below)) / width

        first = ndtr(_SCORES[n_below])
        chance = np.where(is_tied, ndtr(_SCORES[n_below + n_equal - 1]) - first, 0)
        tied = ndtri(first + chance * _tie_breaks(values.shape, self.tie_correlation))
        log_normal = -0.5 * (tied**2 + np.log(2 * np.pi))
        log_chance = np.log(chance, where=is_tied, out=np.zeros(values.shape))
        return (
            np.where(is_tied, tied, between),
            np.where(is_tied, log_chance - log_normal, np.log(_STEP / width)),
        )


def _tie_breaks(shape: tuple[int, ...], correlation: float) -> np.ndarray:
    """Uniform numbers that are alike within a curve, and stay the same when curves are added."""
    normals = np.random.RandomState(0).standard_normal((shape[0], 1 + shape[1]))  # a frozen stream
    return ndtr(np.sqrt(correlation) * normals[:, :1] + np.sqrt(1 - correlation) * normals[:, 1:])


def knots(fitted: Table, peers: Peers, times: np.ndarray) -> np.ndarray:
    """(time, score, grid): the knots of the map at these times."""
    values, fitted_times = _latest(fitted)
    kinds, kind = np.unique(_calendar(times, peers), axis=0, return_inverse=True)
    distances = _distances(kinds, _calendar(fitted_times, peers))
    count = _count(peers, fitted_times)
    return _among_nearest(values, distances, count, peers.reach)[kind.ravel()]


def best_peers(fitted: Table, bounds: tuple[float, float]) -> Peers:
    """The peers for values that pile up on these bounds.

    Where values seldom leave a bound, those that do carry the whole mean, so the map follows the
    peers farther out. Ties are no more alike than the leaving of a bound is.
    """
    values, times = _latest(fitted)
    is_free = pd.DataFrame(~np.isin(values, bounds)).astype(float).where(~np.isnan(values))
    is_free = is_free.loc[:, is_free.mean() > 0]
    share = is_free.mean().median()
    correlation = _tetrachoric(is_free.corrwith(is_free.shift(axis=1)).mean(), share)
    return _nearest_peers(values, times)._replace(
        reach=float(np.fmax(-ndtri(ndtr(-_REACH) * share), _REACH)), tie_correlation=correlation
    )


def _tetrachoric(correlation: float, share: float) -> float:
    """The correlation of two normal scores, from that of the events that they pass a threshold.

    Each passes it in this `share` of the cases. Where that tells nothing, it is the most allowed.
    """
    if np.isnan(correlation) or not 0 < share < 1:
        return _MOST_TIE_CORRELATION
    candidates = np.linspace(0, _MOST_TIE_CORRELATION, 51)
    only_first = 2 * owens_t(ndtri(share), np.sqrt((1 - candidates) / (1 + candidates)))
    return float(np.interp(correlation, 1 - only_first / (share * (1 - share)), candidates))


def _nearest_peers(values: np.ndarray, times: np.ndarray) -> Peers:
    """The peers whose quantiles best describe a curve that is far from them in time."""
    if not is_dated(times):
        return Peers(1, False)
    choices = [
        peers
        for peers in starmap(Peers, product(_SHARES, [False, True]))
        if peers == Peers(1, False) or _count(peers, times) >= _LEAST_PEERS[peers.by_weekday]
    ]
    choices.sort(key=lambda peers: -_count(peers, times))
    losses = np.array([_pinball(values, times, peers) for peers in choices])
    varies = losses[0] > 0
    if not varies.any():
        return choices[0]
    relative = np.mean(losses[:, varies] / losses[0, varies], axis=1)
    return choices[np.argmax(relative <= (1 + _LEAST_GAIN) * relative.min())]


def _pinball(values: np.ndarray, times: np.ndarray, peers: Peers) -> np.ndarray:
    """(grid,). A curve's peers are from other years if there are any, or else from other weeks."""
    rows = np.unique(np.linspace(0, len(values) - 1, _SCORED).astype(int))
    days = clock(times).astype("M8[D]").astype(int)
    least_apart = _YEAR / 2 if np.ptp(days) > 1.9 * _YEAR else 7
    calendar = _calendar(times, peers)
    is_near = np.abs(days[rows, None] - days) < least_apart
    distances = np.where(is_near, np.inf, _distances(calendar[rows], calendar))
    n_far = (~is_near).sum(axis=1).min()
    count = max(_count(peers, times) * n_far // len(values), 1)
    central = np.abs(_SCORES) <= 1.5
    misses = values[rows, None] - _among_nearest(values, distances, count, peers.reach)[:, central]
    levels = ndtr(_SCORES[central])[:, None]
    return np.nansum(np.maximum(levels * misses, (levels - 1) * misses), axis=(0, 1))


def _latest(fitted: Table) -> tuple[np.ndarray, np.ndarray]:
    rows = np.flatnonzero(~np.isnan(fitted.values).all(axis=1))[-_MOST_FITTED:]
    return fitted.values[rows], fitted.times[rows]


def _calendar(times: np.ndarray, peers: Peers) -> np.ndarray:
    """(time, 2): the day of the year and of the week, or zero for either that does not matter."""
    if peers.share == 1 and not peers.by_weekday:
        return np.zeros((len(times), 2), int)
    dates = pd.DatetimeIndex(clock(times))
    days = dates.day_of_year * (peers.share < 1), dates.day_of_week * peers.by_weekday
    return np.column_stack(days)


def _distances(calendar: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distances in days around the year. Another weekday is farther than any season."""
    days, weekdays = np.abs(calendar[:, None] - others).transpose(2, 0, 1)
    return np.minimum(days, _YEAR - days) + _YEAR * (weekdays > 0)


def _count(peers: Peers, times: np.ndarray) -> int:
    """How many peers a value has. By weekday, the rarest one sets that."""
    weekdays = _calendar(times, peers)[:, 1]
    return int(peers.share * np.unique(weekdays, return_counts=True)[1].min())


def _among_nearest(
    values: np.ndarray, distances: np.ndarray, count: int, reach: float
) -> np.ndarray:
    """(row of distances, score, grid). A position with no peers borrows all seasons' knots."""
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
    found = np.array([_of_sample(values[rows], reach) for rows in nearest])
    overall = pd.DataFrame(_of_sample(values, reach)).interpolate(axis=1, limit_direction="both")
    return np.where(np.isnan(found), overall.to_numpy(), found)


def _of_sample(sample: np.ndarray, reach: float) -> np.ndarray:
    """(score, grid): the quantiles of each column, with straight tails."""
    ordered = np.sort(sample, axis=0)  # the gaps come last
    last = (np.sum(~np.isnan(sample), axis=0) - 1).clip(0)
    columns = np.arange(sample.shape[1])

    def quantiles(scores: np.ndarray) -> np.ndarray:
        places = np.clip(ndtr(scores)[:, None] * (last + 1) - 0.5, 0, last)
        below = places.astype(int)
        low, high = ordered[below, columns], ordered[np.minimum(below + 1, last), columns]
        return low + (places - below) * (high - low)

    reach = np.clip(ndtri(1 - 0.5 / len(sample)), _STEP, reach)
    least, low, lower, higher, high, most = quantiles(reach * np.array([-9, -1, -0.5, 0.5, 1, 9]))
    down = np.maximum((lower - low) * 2 / reach, (low - least) / reach)
    up = np.maximum((high - higher) * 2 / reach, (most - high) / reach)
    inner = _SCORES.clip(-reach, reach)
    beyond = (_SCORES - inner)[:, None]
    return quantiles(inner) + beyond * np.where(beyond < 0, down, up)
