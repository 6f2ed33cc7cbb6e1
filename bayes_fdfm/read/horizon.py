"""The cells that a horizon asks for: whole curves, or the time after the last reading."""

import datetime
import math
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_count, suppress_warnings
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.future import future_rows, with_empty_rows
from bayes_fdfm.read.timestamps import timestamps
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import STAMP_DELAY
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.clock_changes import skipped_cells
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import has_fixed_neighbours
from bayes_fdfm.table.issues import moments
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import are_death_rates
from bayes_fdfm.table.zones import as_index, clock, in_zone, is_dated, zone_of

Horizon: TypeAlias = int | str | datetime.timedelta | np.timedelta64

_DURATION = re.compile(r"(\d+\.?\d*) *(min|minute|h|hour|d|day|w|week)s?", re.IGNORECASE)
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_DAY = 86400  # seconds
_RECENT = 7  # curves, which show the positions that usually have values


class Span(NamedTuple):
    """The rows of a forecast, of which the first `n_real` have begun.

    It runs from the position `start` of the first row to the position `end` of the last.
    """

    rows: slice
    n_real: int = 0
    start: float = -math.inf
    end: float = math.inf

    def outside(self, domain: Domain) -> np.ndarray:
        """(row, cell): the cells of its rows that it does not reach."""
        found = np.zeros((self.rows.stop - self.rows.start, len(domain)), bool)
        if domain.sides:
            found[0] |= domain.grid < self.start
            found[-1] |= domain.grid > self.end
        return found


def checked_horizon(horizon: Horizon, name: str = "horizon", least: int = 0) -> int | pd.Timedelta:
    """A number of curves or a length of time; or `InputError`."""
    if not isinstance(horizon, str | datetime.timedelta | np.timedelta64):
        return check_count(name, horizon, least, limits.HORIZON)
    length = pd.Timedelta(0 if isinstance(horizon, str) else horizon)
    if isinstance(horizon, str) and (found := _DURATION.fullmatch(horizon.strip())):
        unit = pd.Timedelta(**{_UNITS[found[2][0].lower()]: 1})
        length = unit * min(float(found[1]), pd.Timedelta.max / unit / 2)
    if not length > pd.Timedelta(0):
        raise InputError(
            f"{name} must be a whole number of curves, or a length of time such as '90min', '36h', "
            f"'10d' or '2w', not {horizon!r}"
        )
    return length


def count_known(table: Table, origin: Any) -> int:
    """How many curves there are up to and including the origin."""
    times = table.times
    if origin is None:
        return len(times)
    time = in_zone(parse_times([origin], []), zone_of(times))
    if is_dated(time) != is_dated(times) or not times[0] <= time[0] <= times[-1]:
        raise InputError(
            f"origin must be a time from {label(times[0])} to {label(times[-1])}, not {origin!r}"
        )
    known = int(np.searchsorted(times, time[0], "right"))
    stamps = _stamps(table[max(known - _RECENT, 0) : known]) if time[0] > times[known - 1] else None
    if stamps is not None and clock(time)[0] < stamps["timestamp"].iloc[-1].replace(tzinfo=None):
        raise InputError(
            f"origin {origin!r} lies within a curve, all of which would be used; give that curve's "
            f"time, {label(times[known - 1])}, or test a time of day by backtest(..., at=)"
        )
    return known


def span_of(table: Table, calendar: Calendar, horizon: Horizon, from_last_reading: bool) -> Span:
    """The span of a forecast from the end of this table."""
    length = checked_horizon(horizon, least=0 if from_last_reading else 1)
    n = len(table)
    if isinstance(length, int) and not from_last_reading:
        return Span(slice(n, n + length))
    first, start = len(table.to_last_value()), -math.inf
    is_series = _stamps(table[-_RECENT:]) is not None
    if (is_series or _may_be_a_series(table)) and (cells := yet_to_come(table)):
        first, start = first - 1, table.domain.grid[list(cells)].min()
        if not (is_series or isinstance(length, int)):
            raise InputError(
                "the last curve is unfinished, and its positions do not say when they are; head "
                "them as clock times, or give a number of curves with from_last_reading=True"
            )
    if not isinstance(length, int):
        stop, end = _end(table, calendar, start, length)
        return Span(slice(first, stop), min(n, stop) - first, start, end)
    if first == n + length:
        raise InputError(f"the last curve is complete, so {Option('horizon', 0)} leaves nothing")
    return Span(slice(first, n + length), n - first, start)


class Reach(NamedTuple):
    """How many curves ahead a horizon reaches. If none, it ends at the position `end` of today."""

    steps: int
    end: float = math.inf

    @property
    def ends_today(self) -> bool:
        return self.steps == 0


def reach_of(table: Table, horizon: Horizon) -> Reach:
    """The reach of a forecast from this table's last reading."""
    span = span_of(table, table.calendar, horizon, True)
    steps = max(span.rows.stop - len(table), 0)
    return Reach(steps) if steps else Reach(0, span.end)


def covers(table: Table, horizon: Horizon, name: str, regressors: Regressors) -> bool:
    """Whether this regressor is known wherever a forecast from the last reading is wanted."""
    span = span_of(table, table.calendar, horizon, True)
    with suppress_warnings():  # that the others are not used
        future = future_rows(
            as_table(table, regressors), table.calendar, span.rows, [name], regressors
        )
    lacking = future.unknown(name) & ~span.outside(table.domain)
    return not (lacking & ~skipped_cells(future, lacking)).any()


def time_covered(table: Table, future: Table) -> pd.Timedelta | None:
    """How long after the last reading all the regressors go on, if not to the end of a curve.

    The `future` has the table's last row and the next.
    """
    if (stamps := _stamps(future)) is None or not is_dated(table.times):
        return None
    grid = table.domain.grid
    rows, cells = np.nonzero(np.any([future.unknown(name) for name in future.regressors], axis=0))
    is_lacking = stamps.set_index(["row", "position"]).index.isin(
        [*zip(rows, grid[cells], strict=True)]
    )
    last = grid[table.observed[-1]].max(initial=-math.inf)
    is_ahead = (stamps["row"] > 0) | (stamps["position"] > last)
    covered = stamps["timestamp"][is_ahead & ~(is_ahead & is_lacking).cummax()]
    return None if covered.empty else covered.max() - stamps["timestamp"][~is_ahead].max()


def yet_to_come(table: Table, least_share: float = 0.0) -> tuple[int, ...]:
    """The cells after each series' last reading, where they are more than this share of a curve."""
    table = table.to_last_value()
    is_usual = np.asarray(table.observed[-1 - _RECENT : -1].any(axis=0))
    found: list[int] = []
    for cells, _ in table.domain.by_series.values() if has_fixed_neighbours(table.domain) else ():
        is_seen = table.observed[-1, cells]
        later = np.arange(cells.stop - is_seen[::-1].argmax(), cells.stop)
        found += later[is_usual[later]].tolist() if len(later) > least_share * len(is_seen) else []
    return tuple(found)


def cells_ahead(table: Table) -> np.ndarray:
    """(row, cell): those after each series' last reading."""
    is_ahead = np.empty(table.shape, bool)
    for cells, _ in table.domain.by_series.values():
        is_seen = table.observed[:, cells]
        is_ahead[:, cells] = ~np.logical_or.accumulate(is_seen.ravel()[::-1])[::-1].reshape(
            is_seen.shape
        )
    return is_ahead


def moment_before(series: Table, first: int, is_ahead: np.ndarray) -> float:
    """The moment at which the first of these (row, cell) cells begins, counted from row `first`.

    Where positions do not say when they are, it is the end of the day that labels the curve before.
    """
    row, cell = np.argwhere(np.vstack([is_ahead, np.ones(is_ahead.shape[1], bool)]))[0]
    two = with_empty_rows(series[: first + row + 1], series.calendar, first + row + 1)[-2:]
    if (stamps := _stamps(two)) is not None:
        due = stamps[(stamps["row"] == 1) & (stamps["position"] >= series.domain.grid[cell])]
        delay = series.domain.axis.attrs.get(STAMP_DELAY, 0)
        if len(due) and is_dated(two.times):
            return moments(due["timestamp"].to_numpy()[:1])[0] - delay
    last, following = moments(two.times)
    return last + (min(_DAY, following - last) if is_dated(two.times) else (following - last) / 2)


def _end(table: Table, calendar: Calendar, start: float, length: pd.Timedelta) -> tuple[int, float]:
    """The count of rows, and the position in the last, so long after the last reading."""
    if not is_dated(table.times):
        raise InputError("these curves have no dates, so give the horizon as a number of curves")
    table = table.to_last_value()
    steps = math.ceil(length / np.diff(clock(table.times)).min()) + 1
    check_count("the number of curves in the horizon", steps - 1, 1, limits.HORIZON)
    recent = table[-_RECENT:]
    whole = with_empty_rows(recent, calendar, len(recent) + steps)
    stamps, position = _stamps(whole), math.inf
    if stamps is None:  # each curve is of one moment
        stamps = pd.DataFrame({"timestamp": as_index(whole.times), "position": position})
        stamps["row"] = stamps.index
    else:
        grid = table.domain.grid
        position = grid[table.observed[-1] & ((grid < start) | (start == -math.inf))].max()
    is_past = (stamps["row"] == len(recent) - 1) & (stamps["position"] <= position)
    last = stamps["timestamp"][is_past | (stamps["row"] < len(recent) - 1)].max()
    ahead = stamps[(stamps["timestamp"] > last) & (stamps["timestamp"] - last <= length)]
    if ahead.empty:
        raise InputError(
            f"nothing is due within that time of the last reading, at {label(last)}; lengthen the "
            "horizon"
        )
    row, end = max(zip(ahead["row"], ahead["position"], strict=True))
    return len(table) - len(recent) + row + 1, end


def _may_be_a_series(table: Table) -> bool:
    """Whether bare positions could be times within each curve, which are evenly spaced."""
    if len(table.domain.sides) != 1 or table.domain.axis.units:
        return False
    steps = np.diff(np.unique(table.domain.grid))
    is_even = np.allclose(steps, steps[:1], rtol=0.01)
    return is_even and table.exposures is None and not are_death_rates(table)


def _stamps(table: Table) -> pd.DataFrame | None:
    """The ``row``, ``position`` and ``timestamp`` of each reading, if series were cut to curves."""
    if len(table.domain.sides) != 1:
        return None
    line = Domain.spanning(table.domain.axis)
    found = timestamps(Table(np.empty((len(table), len(line))), table.times, line))
    return None if found is None else found.assign(position=line.grid[found["column"]])
