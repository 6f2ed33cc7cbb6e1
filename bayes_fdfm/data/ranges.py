"""Whether curves that have kept to a range so far can be trusted to stay in it.

Counts cannot fall below zero, but yields were positive for decades and then did.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.data.wording import are_death_rates

_SIGNED_NAMES = r"price|yield|spread|return|interest|anomal"
_SURE_COUNT = 10  # counts that are never below this are unlikely to reach zero
_ADULT = 20
_OLDEST = 115
_WEEKLY = 0.3  # the correlation of changes a week apart
_REVERTS = 14  # Dickey and Fuller's 5% limit for n (1 - ρ)
_LONG_TAIL, _NEAR_ZERO = 5.0, 0.15  # robust sds below a position's median, and a share of it
_RARE = 0.005  # the share of such values that outages can explain


def may_turn_negative(curves: xr.DataArray) -> bool:
    """Whether the labels say that these are yields, prices or the like."""
    are_maturities = curves["grid"].attrs.get("units") == "months"
    return are_maturities or bool(re.search(_SIGNED_NAMES, str(curves.name).lower()))


def stays_positive(curves: xr.DataArray) -> bool:
    """For values above zero: they are large counts or death rates, or keep to a usual level."""
    values = curves.to_numpy()
    if _are_whole(values):
        return bool(np.nanmin(values) >= _SURE_COUNT)
    return _are_by_age(curves) or (_has_usual_level(curves) and not _nears_zero(values))


def has_floor_at_zero(curves: xr.DataArray) -> bool:
    """For values not below zero: they are counts, or they reach zero and leave it again."""
    values = curves.to_numpy()
    return _are_whole(values) or bool((values == 0).any() and _has_usual_level(curves))


def _are_by_age(curves: xr.DataArray) -> bool:
    """Whether the grid is labelled as ages, or the values rise along it as death rates do."""
    if curves["grid"].attrs.get("units") == "years" or are_death_rates(curves):
        return True
    typical = pd.DataFrame(curves.to_pandas()).median().dropna()
    are_adults = _ADULT <= typical.index[0] < typical.index[-1] <= _OLDEST
    return bool(are_adults and typical.is_monotonic_increasing and typical.max() < 1)


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def _has_usual_level(curves: xr.DataArray) -> bool:
    """Whether the curves follow the clock or the week, or else revert, unlike a random walk."""
    if curves["grid"].attrs.get("units", "").startswith("minutes after"):
        return True
    table = pd.DataFrame(curves.to_numpy())
    level = (table - table.mean()).mean(axis=1).to_numpy()
    changes = np.diff(level)
    chance = 3 / np.sqrt(len(level))  # three standard errors of a correlation
    is_weekly = any(lag_correlation(changes, week) > max(chance, _WEEKLY) for week in (5, 6, 7))
    return is_weekly or len(level) * (1 - lag_correlation(level, 1)) > _REVERTS


def _nears_zero(values: np.ndarray) -> bool:
    """Values that are free to cross zero first come near it, with a long lower tail in logs."""
    logs = pd.DataFrame(np.log(values))
    departures = logs - logs.median()
    sds = 1.4826 * departures.abs().median()
    is_low = (departures < -_LONG_TAIL * sds) & (departures < np.log(_NEAR_ZERO))
    return bool(is_low.to_numpy().mean() > _RARE)
