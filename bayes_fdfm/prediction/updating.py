"""Adding curves to a fit, and judging whether its parameters still suit them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.aliases import Curves, Regressors
from bayes_fdfm.data.calendar import following, label
from bayes_fdfm.data.clock_changes import shared_zone
from bayes_fdfm.data.counts import as_rates, check_alike
from bayes_fdfm.data.curves import in_order, on_calendar, to_last_observed
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.labels import DIMS, LAST_ROW, labelled, refuse_cells
from bayes_fdfm.data.moving import on_one_grid, positions_move
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.plausibility import check_no_leap
from bayes_fdfm.data.regressors import by_name, has_times, matched, with_regressors
from bayes_fdfm.data.surfaces import as_table_like
from bayes_fdfm.data.table import EXPOSURES
from bayes_fdfm.data.zones import as_index, in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.prediction.resuming import distances, resumed
from bayes_fdfm.remedies import Option
from bayes_fdfm.specification import out_of_range

_MOST_GROWTH = 0.25
_MOST_SURPRISE = 4.0  # standard errors


def merge(
    curves: xr.DataArray,
    calendar: Calendar,
    data: Curves,
    regressors: Regressors,
    revise: bool = False,
    exposures: Curves | None = None,
) -> xr.DataArray:
    """The curves with new rows appended and gaps filled. Only with `revise` may a value change."""
    times = times_of(curves)
    data = as_table_like(as_pandas(data), curves)
    if isinstance(data, xr.DataArray) and data.ndim == 1 and "time" in data.coords:
        data = data.expand_dims("time")
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame().T
    if not isinstance(data, pd.DataFrame) and not (
        isinstance(data, xr.DataArray) and data.ndim == 2
    ):
        values = np.atleast_2d(data)
        if values.ndim != 2 or values.shape[1] != curves.sizes["grid"]:
            raise InputError(
                f"new curves without labels need all {curves.sizes['grid']} columns, with NaN for "
                f"what is not yet known; these have shape {values.shape}"
            )
        data = pd.DataFrame(
            values, as_index(following(times, len(values), calendar)), curves.indexes["grid"]
        )
    new = labelled(data, [], type(domain_of(curves)))
    new = in_order(_with_regressors(as_rates(new, exposures, curves), regressors, curves))
    if isinstance(data, pd.DataFrame):
        new = to_last_observed(new)
    check_alike(new, curves)
    if positions_move(curves) and all(known.ndim < 2 for known in curves.coords.values()):
        curves, new = on_one_grid(curves, new)
    if len(strange := new.indexes["grid"].difference(curves.indexes["grid"])):
        raise InputError(
            f"the fit has no position {listing(map(label, strange))}; drop it or refit"
        )
    given = in_zone(times_of(new), zone_of(times))
    if is_dated(given) != is_dated(times):
        raise InputError(f"the new curves need times like the fit's, such as {label(times[-1])}")
    new = new.assign_coords(time=as_index(given.astype(np.result_type(given, times))))
    if calendar.periods(times_of(new)[:1]) < -0.5:
        raise InputError(f"the new curves start before the fitted ones, {label(times[0])}; refit")
    zone = shared_zone((x["grid"].attrs, x.indexes["time"]) for x in (curves, new))
    named = times_of(new)
    new = on_calendar(new, calendar).reindex(grid=curves["grid"])
    if not revise:
        is_given = np.isin(times_of(new), named) | (np.arange(len(new)) < len(times))
        check_no_leap(times_of(new), is_given, len(times), f"pass {Option('revise', True)}")

    # Rows are matched by period, since a month's stamp can change as its last trading day arrives.
    stamps = as_index(np.concatenate([times, times_of(new)[len(times) :]]))
    new = new.assign_coords(time=stamps[: len(new)]).reindex(time=stamps)
    old = curves.reindex(time=stamps)
    a = old.to_numpy()
    b = new.to_numpy()
    changed = np.abs(a - b) > (0 if revise else _rounding(a))
    refuse_cells(
        new,
        changed & (not revise),
        f"differs from the one in the fit; pass {Option('revise', True)} to correct it",
    )
    merged = old.copy(data=np.where(np.isnan(a) | changed, b, a))
    merged = merged.assign_coords(grid=merged["grid"].assign_attrs(zone))
    if LAST_ROW in new.attrs:
        merged.attrs[LAST_ROW] = new.attrs[LAST_ROW]
    for name in set(old.coords) & set(new.coords) - set(DIMS):
        if old[name].dims != new[name].dims:
            raise InputError(
                f"regressor {name!r} needs the dims that it was fitted with, {old[name].dims}"
            )
        # What was measured replaces what was forecast. Exposures go with their values.
        first, second = (old, new) if name == EXPOSURES and not revise else (new, old)
        merged[name] = (old[name].dims, first[name].fillna(second[name]).to_numpy())
    return _with_revisions(merged, regressors)


def _with_revisions(curves: xr.DataArray, regressors: Regressors) -> xr.DataArray:
    """Regressors that have dates also replace those of the curves before the new ones."""
    for name, given in by_name(regressors).items():
        if name in curves.coords and has_times(given):
            newer = matched(curves, given, f"regressor {name!r}", curves[name].ndim == 2)
            if newer.shape == curves[name].shape:
                curves[name] = (curves[name].dims, np.where(np.isnan(newer), curves[name], newer))
    return curves


def _rounding(values: np.ndarray) -> np.ndarray:
    """How far a value may move when written to a file: little beside its size and its spread."""
    spread = pd.DataFrame(values).std().to_numpy()
    return np.fmin(1e-6 * np.abs(values), np.maximum(0.01 * spread, 1e-12 * np.abs(values)))


def _with_regressors(
    new: xr.DataArray, regressors: Regressors, curves: xr.DataArray
) -> xr.DataArray:
    """A morning's values may come with the whole day's regressors, which a nowcast needs."""
    given = by_name(regressors)
    unlabelled = {
        name: values
        for name, values in given.items()
        if np.shape(values) == new.shape and isinstance(values, np.ndarray | list)
    }
    new = with_regressors(new, unlabelled, curves)
    grid = curves.indexes["grid"]
    if new.indexes["grid"].isin(grid).all():
        new = new.reindex(grid=grid)
    return with_regressors(new, {k: x for k, x in given.items() if k not in unlabelled}, curves)


def on_wider_grid(batch: Batch, parameters: xr.Dataset, grid: xr.DataArray) -> xr.Dataset:
    """The batch's parameters, carried to a grid that has more positions."""
    draws = paths.on_grid(batch, batch.draws, grid.to_numpy())
    if "effect_curves" in draws:
        draws["effect_curves"] = batch.table.domain.linearly(
            draws["effect_curves"], grid.to_numpy()
        )
    moved = {
        name: (old.dims, draws[str(name)].reshape(*old.shape[:-1], -1), old.attrs)
        for name, old in parameters.items()
        if "grid" in old.dims
    }
    wider = parameters.drop_dims("grid").assign(moved).assign_coords(grid=grid.to_numpy())
    return wider[list(parameters)]


def refit_reason(batch: Batch, curves: xr.DataArray, checkpoint: Checkpoint) -> str | None:
    """Why the parameters should be estimated again, given these screened curves; or None."""
    reasons = [_about_shift(batch), _about_range(batch, curves)]
    return "; ".join(filter(None, reasons)) or _about_errors(batch, curves, checkpoint)


def _about_shift(batch: Batch) -> str | None:
    if batch.shift is None:
        return None
    return (
        f"from {label(batch.table.times[batch.shift.start])} the curves have stayed farther from "
        "their forecasts than the fitted ones did, so the forecasts are moved to their new level, "
        "with bands that only roughly suit it"
    )


def _about_range(batch: Batch, curves: xr.DataArray) -> str | None:
    if len(rows := np.flatnonzero(out_of_range(batch.model, curves).any(axis=1))):
        limits, remedy = batch.observations.about_refused(batch.model.transform)
        return (
            f"from {label(times_of(curves)[rows[0]])}, some values are out of {limits}, and are "
            f"taken as the nearest seen before; fit again with {remedy}"
        )
    return None


def _about_errors(batch: Batch, curves: xr.DataArray, checkpoint: Checkpoint) -> str | None:
    fitted = batch.fitted
    counts = batch.assembly.setting.observed.sum(axis=1)
    known = np.pad(fitted.notnull().sum("grid").to_numpy(), (0, len(counts) - len(fitted)))
    has_grown = curves.notnull().sum("grid").to_numpy() > known
    new = has_grown & (counts > 0)
    old = ~has_grown & (counts > 0)
    if not new.any():
        return None
    if new.sum() > _MOST_GROWTH * len(fitted):
        return f"{new.sum()} curves have joined the {len(fitted)} that were fitted"
    distance = distances(resumed(batch, checkpoint, len(counts)))
    surprise = (distance - counts) / np.sqrt(2 * counts.clip(1))
    error = max(surprise[old].std(), 1.0) * np.sqrt(1 / new.sum() + 1 / old.sum())
    if surprise[new].mean() - surprise[old].mean() > _MOST_SURPRISE * error:
        return "the new curves are much farther from their forecasts than the fitted ones were"
    return None
