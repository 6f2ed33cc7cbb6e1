"""The cells that a horizon asks for: whole curves, or the time after the last reading."""

import datetime
import math
import re
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.read.future import with_empty_rows
from bayes_fdfm.read.timestamps import timestamps
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import has_fixed_neighbours
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import as_index, clock, is_dated

Horizon: TypeAlias = int | str | datetime.timedelta

_DURATION = re.compile(r"(\d+\.?\d*) *(min|minute|h|hour|d|day|w|week)s?", re.IGNORECASE)
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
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


def checked_horizon(horizon: Horizon, name: str = "horizon", least: int = 1) -> int | pd.Timedelta:
    """A number of curves or a length of time; or `InputError`."""
    if not isinstance(horizon, str | datetime.timedelta):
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


def span_of(table: Table, calendar: Calendar, horizon: Horizon, from_last_reading: bool) -> Span:
    """The span of a forecast from the end of this table."""
    length = checked_horizon(horizon, least=0 if from_last_reading else 1)
    n = len(table)
    if isinstance(length, int) and not from_last_reading:
        return Span(slice(n, n + length))
    first, start = len(table.to_last_value()), -math.inf
    if _stamps(table[-_RECENT:]) is not None and (cells := yet_to_come(table)):
        first, start = first - 1, table.domain.grid[list(cells)].min()
    if not isinstance(length, int):
        stop, end = _end(table, calendar, start, length)
        return Span(slice(first, stop), min(n, stop) - first, start, end)
    if first == n + length:
        raise InputError("the last curve is complete, so the horizon must be at least 1")
    return Span(slice(first, n + length), n - first, start)


def steps_in(table: Table, horizon: Horizon) -> int:
    """How many curves ahead a horizon reaches from this table; at least 1."""
    if isinstance(length := checked_horizon(horizon), int):
        return length
    span = span_of(table, table.calendar, horizon, True)
    return max(span.rows.stop - len(table), 1)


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
    final = ahead.iloc[-1]
    return len(table) - len(recent) + int(final["row"]) + 1, final["position"]


def _stamps(table: Table) -> pd.DataFrame | None:
    """The ``row``, ``position`` and ``timestamp`` of each reading, if series were cut to curves."""
    if len(table.domain.sides) != 1:
        return None
    line = Domain.spanning(table.domain.axis)
    found = timestamps(Table(np.empty((len(table), len(line))), table.times, line))
    return None if found is None else found.assign(position=line.grid[found["column"]])
