"""The one form that curves take, and the way into it.

Curves are a float DataArray with dims ("time", "grid"). The times are consecutive periods of a
calendar, the grid is rising (or holds a panel's names), and NaN marks a gap. That is the form
in which users see them, with any regressors and exposures as further coordinates; see `Table`.
"""

import numpy as np
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Curves, Regressors
from bayes_fdfm.data.calendar import infer_calendar, label, place
from bayes_fdfm.data.domain import Domain, Line, domain_of, marked_kind
from bayes_fdfm.data.labels import DIMS, labelled
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.regressors import with_regressors
from bayes_fdfm.data.zones import as_index, times_of
from bayes_fdfm.errors import InputError, counted, warn


def as_curves(
    data: Curves,
    regressors: Regressors = None,
    notes: list[str] | None = None,
    kind: type[Domain] = Line,
) -> xr.DataArray:
    """Validate and copy a DataArray, a wide DataFrame, a 2-D array or an ``FDataGrid``.

    Guesses go into `notes`. The `kind` of domain reads the headers; a line's may prove to be names.
    """
    guesses = [] if notes is None else notes
    kind = marked_kind(data, kind)
    curves = in_order(with_regressors(labelled(data, guesses, kind), regressors))
    domain_of(curves).check_fit_for_a_model()
    n_rows = len(curves)
    if not isinstance(data, xr.DataArray):  # a sheet may have its dates filled in ahead
        curves = to_last_observed(curves)
    n_guesses = len(guesses)
    if n_empty := n_rows - len(curves):
        guesses.append(f"left out {counted(n_empty, 'empty row')} after the last value")
    calendar = infer_calendar(times_of(curves))
    full = on_calendar(curves, calendar)
    if added := len(full) - len(curves):
        guesses.append(
            f"the curves run {calendar.name}, so left a gap for {counted(added, 'absent period')}"
        )
    if notes is None and guesses[n_guesses:]:
        warn("; ".join(guesses[n_guesses:]))
    return full


def in_order(curves: xr.DataArray) -> xr.DataArray:
    """Sort both axes, refusing repeated labels."""
    for dim, word in zip(DIMS, ("time", "grid position"), strict=True):
        index = curves.indexes[dim]
        if index.has_duplicates:
            repeated = label(index[index.duplicated()][0])
            raise InputError(f"{word} {repeated} appears more than once; keep one of them")
    curves = curves.isel(time=curves.indexes["time"].argsort())
    return curves.isel(grid=domain_of(curves).order())


def on_calendar(curves: xr.DataArray, calendar: Calendar, first: int = 0) -> xr.DataArray:
    """Give every period from `first` on a row, empty where the data has none."""
    times = times_of(curves)
    rows = place(times, calendar) - first
    limits.check_size(int(rows[-1]) + 1, curves.sizes["grid"])
    stamps = calendar.stamps(first + np.arange(rows[-1] + 1)).astype(times.dtype)
    stamps[rows] = times
    return curves.reindex(time=as_index(stamps))


def observed_rows(curves: xr.DataArray) -> np.ndarray:
    """Which curves have at least one value."""
    return ~np.isnan(curves.to_numpy()).all(axis=1)


def to_last_observed(curves: xr.DataArray) -> xr.DataArray:
    """The curves without any empty ones at the end, unless all are empty."""
    return curves[: len(curves) - observed_rows(curves)[::-1].argmax()]
