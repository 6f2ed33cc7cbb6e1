"""Three kinds of false reading in a (time, grid) table: gap codes, stuck runs and wild values.

Each function returns, for every cell, how many curves must be known before its value counts. That
is 0 for a sound value, and `NEVER` for one that nothing in the table confirms.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, median_filter

NEVER = np.iinfo(np.int32).max
LASTING = 3  # values in a row at one position, which confirm each other

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999]
_FULL_REGISTERS = [-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1, 3276.7, 6553.5]
_GAP_CODES = [*(-x for x in _NINES), *(x for x in _NINES if x >= 999), *_FULL_REGISTERS]

_LEAST_RUN = 6
_CHANCE = 1e-4  # of a run so long anywhere in the table

_PAST = 7  # curves, whose median is what the past predicts
_LEAST_CURVES = 10
_USUAL = 0.9  # the quantile of the departures that is their unit: 1.6 sds, if they are normal
_ALONE, _TOGETHER = 6.0, 15.0  # the least wild departures of one value, and of several neighbours
_STANDS_OUT = 2.0  # the least by which a value that is alone passes both its neighbours
_APART = 3.0  # the ratio that sets a departure apart from the next smaller one
_SPIKY, _APART_IF_SPIKY = 5, 10.0  # after so many curves with real spikes, that ratio is larger
_WHOLE = 0.75  # the share of a curve's values that no real spike passes
_ALIKE = 1.5  # the ratio within which departures that recur confirm each other
_MOST_RECURRING = 10  # times the usual size of the values, beyond which those are a recurring fault


def gap_codes(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Codes such as -999, if they lie far from the other values of the `reference`."""
    is_code = np.isin(values, _GAP_CODES)
    others = reference[~np.isin(reference, _GAP_CODES) & ~np.isnan(reference)]
    if not (is_code.any() and len(others)):
        return np.zeros(values.shape, np.int32)
    least, most = np.quantile(others, [0.001, 0.999], method="nearest")
    floor = 0 if least > 0 else least - (most - least)
    return np.int32(NEVER) * (is_code & ((values < floor) | (values > 2 * most - min(least, 0))))


def stuck_runs(values: np.ndarray) -> np.ndarray:
    """Long runs of one reading, along the curves laid end to end.

    A reading that keeps coming back in such runs is a limit, as zero is at night. Zeros that last
    are a closure.
    """
    until = np.zeros(values.shape, np.int32)
    cells = np.flatnonzero(~np.isnan(values))
    readings = values.flat[cells]
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(readings))
    if not len(starts) or lengths.max() < _LEAST_RUN:
        return until
    rows = cells // values.shape[1]
    usual = pd.Series(lengths).groupby(rows[starts]).max().median()
    chances = len(readings) * np.mean(lengths > 1) ** (lengths - 1.0)
    is_long = (lengths >= max(_LEAST_RUN, 3 * usual)) & (chances < _CHANCE)
    is_brief = is_long & (lengths < np.median(np.bincount(rows)))
    if is_brief.sum() >= LASTING:  # these curves often have a flat stretch
        is_long &= ~is_brief
    for reading in np.unique(readings[starts[is_long]]):
        is_own = readings[starts] == reading
        returns = rows[starts[is_own & (lengths >= _LEAST_RUN // 2)]]
        confirmed = returns[LASTING - 1] + 1 if len(returns) >= LASTING else NEVER
        for start, length in zip(starts[is_own & is_long], lengths[is_own & is_long], strict=True):
            run = slice(start, start + length)
            spanned = np.unique(rows[run])
            is_closure = reading == 0 and len(spanned) >= LASTING
            until.flat[cells[run]] = min(
                confirmed, spanned[LASTING - 1] + 1 if is_closure else NEVER
            )
    return until


class Readings(NamedTuple):
    """A table to judge."""

    values: np.ndarray
    seen: np.ndarray  # False for a gap, and for a value that was only interpolated
    least_unit: np.ndarray  # what sampling alone makes a value depart by
    has_cause: np.ndarray  # where a holiday or a regressor may account for any value


def wild_values(new: Readings, usual: Readings, is_ordered: bool, leniency: float) -> np.ndarray:
    """Values that are far from their past, and far beyond the departures of the `usual` table.

    Real spikes come in all sizes, each near the next smaller one. A wild value stands apart from
    them. It must lie less far out if its neighbours on the curve did not move with it.
    """
    if usual.seen.any(axis=1).sum() < _LEAST_CURVES:
        return np.zeros(new.values.shape, np.int32)
    departures = usual.values - _predicted(usual.values)
    unit = _unit(departures, is_ordered)
    sizes = _sizes(departures, unit, usual)
    before, after = neighbours(sizes)
    bend = _unit(sizes - (before + after) / 2, is_ordered)
    excess = _excess(sizes) / bend
    alone = _limit(excess, leniency * _ALONE)
    is_ordinary = ~(excess > alone) & ~usual.has_cause
    together = _limit(np.abs(sizes) * is_ordinary, leniency * _TOGETHER)

    predicted = _predicted(new.values)
    sizes = _sizes(new.values - predicted, unit, new)
    is_wild = (np.abs(sizes) > together) & ~new.has_cause
    if leniency > 1:  # a spike may be of any size, but it does not fill the curve
        is_wild &= (is_wild.sum(axis=1) > _WHOLE * new.seen.sum(axis=1))[:, None]
    if new is not usual:  # a return to the usual level, after a spell away from it, is not wild
        least, most = np.fmin.reduce(usual.values), np.fmax.reduce(usual.values)
        is_wild &= (new.values < least) | (new.values > most)
    is_wild |= (_excess(sizes) / bend > alone) & ~new.has_cause
    return _confirmations(np.where(new.seen, new.values, np.nan), predicted, is_wild)


def are_unusual(values: np.ndarray) -> np.ndarray:
    """A mask of where a regressor departs from its past by far more than usual, as a dummy does."""
    departures = values - _predicted(values)
    return np.abs(departures) > _APART * np.nan_to_num(_unit(departures, False))


def _sizes(departures: np.ndarray, unit: np.ndarray, readings: Readings) -> np.ndarray:
    unit = np.fmax(unit, readings.least_unit)
    return departures / np.where(readings.seen & (unit > 0), unit, np.nan)


def _predicted(values: np.ndarray) -> np.ndarray:
    """The median of the curves before each one; for the first few, that of those few."""
    whole = pd.DataFrame(values).ffill().bfill().fillna(0).to_numpy()
    centred = median_filter(whole, (_PAST, 1))
    return centred[(np.arange(len(whole)).clip(_PAST) - 1 - _PAST // 2).clip(max=len(whole) - 1)]


def _unit(departures: np.ndarray, is_ordered: bool) -> np.ndarray:
    """(grid,): the size of a large but usual departure, or NaN where values hardly ever change."""
    sizes = np.sort(np.abs(departures), axis=0)  # the gaps come last
    counts = np.isfinite(sizes).sum(axis=0)
    unit = sizes[(_USUAL * (counts - 1)).astype(int).clip(0), np.arange(sizes.shape[1])]
    unit = np.where(counts >= _LEAST_CURVES, unit, 0.0)
    if is_ordered and unit.any():
        unit = np.where(unit > 0, maximum_filter1d(unit, 3), np.median(unit[unit > 0]))
    return np.where(unit > 0, unit, np.nan)


def neighbours(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest values on either side along each curve. At an end, one side serves for both."""
    table = pd.DataFrame(sizes.T)
    before, after = table.ffill().shift(1).to_numpy().T, table.bfill().shift(-1).to_numpy().T
    return np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)


def _excess(sizes: np.ndarray) -> np.ndarray:
    """How far each departure passes zero and both its neighbours; 0 unless it stands out.

    It does not stand out on a curve that has a stretch of departures about as large.
    """
    sign = np.sign(sizes)
    before, after = neighbours(sizes)
    excess = np.abs(sizes) - np.maximum(sign * before, sign * after).clip(0)
    is_lone = excess > np.maximum(_STANDS_OUT, np.abs(sizes) / 2)
    others = np.sort(np.nan_to_num(sizes) * ~is_lone, axis=1)
    least, most = others[:, :LASTING][:, -1:], others[:, -LASTING:][:, :1]
    return np.where(is_lone & ((sizes < _ALIKE * least) | (sizes > _ALIKE * most)), excess, 0.0)


def _limit(sizes: np.ndarray, least: float) -> float:
    """The lowest limit, from `least` up, that is far above the largest of the sizes below it."""
    limit = least
    largest = np.fmax.reduce(sizes, axis=1)
    for count, size in enumerate(np.sort(largest[largest > least / _APART]), 1):
        if size > limit:
            break
        limit = size * (_APART if count < _SPIKY else _APART_IF_SPIKY)
    return limit


def _confirmations(values: np.ndarray, predicted: np.ndarray, is_wild: np.ndarray) -> np.ndarray:
    """A wild value is confirmed by a few in a row that depart about as far.

    So it is by a few anywhere that depart alike, as each December or each month's end may.
    """
    until = np.zeros(values.shape, np.int32)
    for j in np.flatnonzero(is_wild.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(values[:, j]))
        own, expected = values[rows, j], predicted[rows, j]
        for i in np.flatnonzero(is_wild[rows, j]):
            departure = own[i] - expected[i]
            near = slice(max(i + 1 - LASTING, 0), i + LASTING)
            agrees = (own[near] - expected[i]) / departure > 1 / _APART
            ends = rows[near][np.convolve(agrees, np.ones(LASTING))[: len(agrees)] == LASTING]
            if abs(own[i]) < _MOST_RECURRING * abs(expected[i]):
                shares = (own - expected) / departure
                ends = np.r_[ends, rows[(shares > 1 / _ALIKE) & (shares < _ALIKE)][LASTING - 1 :]]
            until[rows[i], j] = ends.min() + 1 if len(ends) else NEVER
    return until
