"""Giving a fit curves that came after it, which may leave its transform's range or its level."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fdfm.components.observations import limits_of
from bayes_fdfm.examine import shocks
from bayes_fdfm.prediction import level_shift, paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.level_shift import LevelShift, may_step, start_of_change, start_of_step
from bayes_fdfm.scales.transforms import TRANSFORMS, is_safe, within_range
from bayes_fdfm.specification import Specification, out_of_range
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table

_FITTED_ERRORS = 90  # the latest, which show how large errors usually are
_LEVEL_CURVES = 28  # the latest, which show the new level
_LEAST_SD = 0.1  # at a position, as a share of the typical one's, if its values never varied


def observing(batch: Batch, curves: Table) -> Batch:
    """The batch given these screened curves, and following any lasting change in them."""
    plain = taking(batch, curves)
    first, least = _where_to_look(batch)
    later = first + np.flatnonzero(curves.has_values[first:])[-level_shift.MOST_CURVES :]
    if not batch.model.screen or len(later) < least:
        return plain
    plain = replace(plain, linearisations=plain.linearised())
    rows = slice(later[0], later[-1] + 1)
    start = start_of_change(_errors(plain, curves, rows), least)
    start = _later_step(batch, curves) if start is None else int(rows.start + start)
    if start is None:
        return plain
    rows = slice(start, rows.stop)
    (expected,) = paths.mean_forecasts(plain, [rows])
    expected = plain.transform_in(rows, None).inverse(expected)
    values = interpolated(curves).values[rows]
    latest = np.flatnonzero(curves.has_values[rows])[-_LEVEL_CURVES:]
    shift = _best_shift(plain, rows.start, expected[latest], values[latest])
    is_spell = len(latest) < 2 * least and not shift.is_steady(expected[latest], values[latest])
    lower, upper = limits_of_forecasts(batch.model)
    if is_spell and lower <= shift.lower and shift.upper <= upper:  # or it cannot follow it at all
        return plain
    return replace(taking(plain, curves.with_values(shift.undone(curves.values))), shift=shift)


def _later_step(batch: Batch, curves: Table) -> int | None:
    """Where any step begins that the fit did not see. Factors that wander stay at a new level."""
    start = None if batch.model.dynamics.integrated else start_of_step(curves.values)
    return start if start is not None and start >= batch.n_fitted else None


def _best_shift(batch: Batch, start: int, expected: np.ndarray, values: np.ndarray) -> LevelShift:
    """A shift that suits the model's scale. Positive values on no scale may shift either way."""
    lower, upper = limits_of_forecasts(batch.model)
    in_proportion = batch.transform.name in ("log", "sqrt", "normal score")
    shifts = [LevelShift.between(start, expected, values, (lower, upper), in_proportion)]
    if batch.transform.name is None and np.nanmin(values) >= 0 and is_safe("sqrt", batch.fitted):
        shifts.append(LevelShift.between(start, expected, values, (max(lower, 0.0), upper), True))
    return min(shifts, key=lambda x: np.nanmean(np.abs(values - x.applied(expected, start))))


def taking(batch: Batch, curves: Table) -> Batch:
    """The batch given these curves, with any value out of its range taken as the nearest within."""
    return batch.on(within_range(curves, out_of_range(batch.model, curves)))


def shifted_origins(batch: Batch, curves: Table) -> np.ndarray:
    """(time + 1,): with so many of the curves known, might `observing` follow a lasting change?"""
    is_shifted = np.zeros(len(curves) + 1, bool)
    first, least = _where_to_look(batch)
    if batch.model.screen and len(curves) - first >= least:
        errors = _errors(taking(batch, curves), curves, slice(first, len(curves)))
        starts = (start_of_change(errors[:known], least) for known in range(len(errors) + 1))
        is_shifted[first:] = [start is not None for start in starts]
        for known in (
            range(first + least, len(curves) + 1) if may_step(curves.values, first) else ()
        ):
            is_shifted[known] |= _later_step(batch, curves[:known]) is not None
    return is_shifted


def recounted_origins(batch: Batch, curves: Table) -> np.ndarray:
    """(time + 1,): with so many known, is the last a passing shock that counts in the end?"""
    is_recounted = np.zeros(len(curves) + 1, bool)
    if batch.model.passing_shocks:
        in_the_end = taking(batch, curves).shocks
        for known in range(batch.n_fitted, len(curves)):
            is_shock = taking(batch, curves[:known]).shocks[-1]
            is_recounted[known] = is_shock and not in_the_end[known - 1]
    return is_recounted


def _where_to_look(batch: Batch) -> tuple[int, int]:
    """The first row that taught the fit nothing, and how many curves make a change lasting."""
    if not batch.model.passing_shocks:
        return batch.n_fitted, level_shift.LEAST_CURVES
    is_shock = batch.on(batch.fitted).shocks
    return batch.n_fitted - int(is_shock[::-1].argmin()), shocks.MOST_IN_A_ROW


def _errors(batch: Batch, curves: Table, rows: slice) -> np.ndarray:
    """(row, grid): one-step errors in the user's units, over their sd in the fitted curves."""
    fitted = np.arange(min(batch.n_fitted, rows.start))[2:][-_FITTED_ERRORS:]
    times = np.r_[fitted, rows]
    forecasts = np.concatenate(paths.mean_forecasts(batch, [slice(t, t + 1) for t in times]))
    inverse = batch.transform_in(times, None).inverse
    errors = interpolated(curves).values[times] - inverse(forecasts)
    errors[batch.shocks[times]] = np.nan
    sd = np.sqrt(pd.DataFrame(errors[: len(fitted)] ** 2).mean())
    sd = sd.mask(sd == 0, _LEAST_SD * (sd[sd > 0].median() if sd.any() else 1e-9)).to_numpy()
    return errors[len(fitted) :] / sd


def limits_of_forecasts(model: Specification) -> tuple[float, float]:
    """The least and the most that the model's forecasts can be."""
    if isinstance(model.bounds, tuple):
        return limits_of(model.bounds)
    lower, upper = TRANSFORMS[model.transform].inverse(np.array([-np.inf, np.inf]))
    return float(lower), float(upper)
