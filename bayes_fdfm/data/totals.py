"""Which of several series belong in their total."""

import numpy as np
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.labels import DIMS, SERIES
from bayes_fdfm.data.zones import times_of

TOTAL = "total"
_LONG_SILENCE = 28  # curves, or a quarter of them all if that is more
_LATEST_CELLS = 5000  # in which sums are sought
_ROUNDING = 0.03  # of a series' sd, by which a sum may differ from it


def left_out_of_total(curves: xr.DataArray) -> dict[str, str]:
    """By name, why some of the (series, time, grid) curves do not count toward their total."""
    curves = curves.transpose(SERIES, *DIMS)
    names = list(curves.indexes[SERIES])
    n = curves.sizes["time"]
    reasons = {}
    for name, is_seen in zip(names, curves.notnull().any("grid").to_numpy(), strict=True):
        if (silence := is_seen[::-1].argmax()) > max(_LONG_SILENCE, n / 4):
            reasons[name] = f"has had no value since {label(times_of(curves)[-1 - silence])}"
        elif name.strip().lower() == TOTAL and len(names) > 1:
            reasons[name] = "is itself a total"
    counted = [name for name in names if name not in reasons]
    values = curves.sel({SERIES: counted}).to_numpy().reshape(len(counted), n * curves.shape[2])
    sums = _sums_of_others(values[:, ~np.isnan(values).any(axis=0)][:, -_LATEST_CELLS:])
    return reasons | {counted[i]: "is the sum of other series" for i in sums}


def total_of(values: xr.DataArray, left_out: dict[str, str]) -> xr.DataArray:
    """The sum over the series that count."""
    counted = values.reset_coords(drop=True).drop_sel({SERIES: list(left_out)}, errors="ignore")
    return counted.sum(SERIES, skipna=False).assign_coords(grid=values["grid"]).rename(TOTAL)


def _sums_of_others(values: np.ndarray) -> list[int]:
    """The rows of (series, cell) values that are sums of others, but for a few false readings."""
    if values.shape[1] <= 2 * len(values):
        return []
    low, high = np.quantile(values, [0.02, 0.98], axis=1, keepdims=True)
    tamed = values.clip(2 * low - high, 2 * high - low)
    products = tamed @ tamed.T
    parts: list[int] = []
    sums: list[int] = []
    for i in np.argsort(np.diag(products), kind="stable").tolist():
        weights = np.linalg.lstsq(products[np.ix_(parts, parts)], products[parts, i])[0]
        added, taken = (np.array(parts, int)[sign * weights > 0.5].tolist() for sign in (1, -1))
        misfits = np.abs(values[i] - values[added].sum(axis=0) + values[taken].sum(axis=0))
        is_exact = np.quantile(misfits, 0.9) < _ROUNDING * tamed[i].std()
        parts.append(i)
        # A sum is smaller than one of its parts if another is negative, as a net load is.
        whole, terms = (added, [i, *taken]) if taken else ([i], added)
        if is_exact and len(whole) == 1 and len(terms) > 1:
            parts.remove(*whole)
            sums += whole
    return sums
