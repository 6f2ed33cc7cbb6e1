"""Checked tables from curves that have been parsed: on a calendar, alone or with others."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError, counted, listing, warn
from bayes_fdfm.read.arrays import parsed
from bayes_fdfm.read.several import by_name, regressors_for_each
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Positions, Regressors
from bayes_fdfm.table.calendar import place, rows_of
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.clock_changes import ZONE, clock_of, one_zone
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_ordered
from bayes_fdfm.table.moving import positions_move
from bayes_fdfm.table.several import Tables, apart, joined, on_one_calendar
from bayes_fdfm.table.table import EXPOSURES, Table
from bayes_fdfm.table.zones import as_index


def related(tables: Tables) -> Table:
    """One table from those of several series, whose grids must measure the same thing."""
    axes = {name: table.domain.axes[-1] for name, table in tables.items()}
    for table in tables.values():
        check_one_axis(table.domain, "several series")
    kinds = {"numbers" if axis.is_ordered else "names": name for name, axis in axes.items()}
    units = {axis.units: name for name, axis in axes.items() if axis.units}
    for found in (kinds, units):
        if len(found) > 1:
            (kind, name), (other_kind, other) = list(found.items())[:2]
            raise InputError(
                f"the positions of {name!r} are {kind}, and those of {other!r} are {other_kind}; "
                "related series need grids of one kind"
            )
    lacking = [name for name, table in tables.items() if table.exposures is None]
    if 0 < len(lacking) < len(tables):
        raise InputError(f"some series have {EXPOSURES}, but not {listing(map(repr, lacking))}")
    if "" in tables:
        raise InputError("a series has no name; give it one")
    return joined(on_one_calendar(_on_one_clock(tables)))


def _on_one_clock(tables: Tables) -> Tables:
    """Series that were cut into curves, with the zone that they share. They must share one."""
    clocks = {name: clock for name, table in tables.items() if (clock := clock_of(table))}
    if not clocks:
        return tables
    zone = one_zone([(clock[0], as_index(tables[name].times)) for name, clock in clocks.items()])
    if zone is None:
        zones = sorted({zone for zone, _ in clocks.values()})
        raise InputError(
            f"the series follow different clocks, {listing(zones)}; "
            "convert them to one time zone or, to compare local hours, drop their zones"
        )
    return {k: replace(x, domain=x.domain.with_attrs({ZONE: zone})) for k, x in tables.items()}


def one_series(data: Curves, notes: list[str] | None = None) -> Table:
    """The curves of one series, with a row for every period of their calendar.

    What was guessed about the calendar goes into `notes`; without those, it is a warning.
    """
    table = parsed(data, [] if notes is None else notes)
    if table.domain.series:
        raise InputError("these are several series, and this takes one")
    if isinstance(data, Table):
        return table
    return completed(table, notes, keeps_empty_end=isinstance(data, xr.DataArray))


def completed(table: Table, notes: list[str] | None, keeps_empty_end: bool = False) -> Table:
    """A `parsed` table on its calendar. A sheet may have its dates filled in ahead: those go."""
    _check_sides(table.domain)
    guesses = []
    kept = table if keeps_empty_end else table.to_last_value()
    if n_empty := len(table) - len(kept):
        guesses.append(f"left out {counted(n_empty, 'empty row')} after the last value")
    full = on_calendar(kept, kept.calendar)
    if added := len(full) - len(kept):
        guesses.append(
            f"the curves run {kept.calendar.name}, so left a gap for "
            f"{counted(added, 'absent period')}"
        )
    if notes is not None:
        notes += guesses
    elif guesses:
        warn("; ".join(guesses))
    moves = positions_move(full.domain, full.observed)
    return replace(full, domain=replace(full.domain, moves=moves))


def _check_sides(domain: Domain) -> None:
    """Refuse a surface that is only a curve, or whose rectangle is too large."""
    if len(domain.sides) == 2:
        for side in domain.sides:
            if len(side.labels) < 2:
                raise InputError(f"{side.name!r} has values at one position; read them as curves")
        n_cells = math.prod(len(side.labels) for side in domain.sides)
        limits.check_size(1, n_cells, "round the positions, or keep fewer of them")


def on_calendar(table: Table, calendar: Calendar, first: int = 0) -> Table:
    """Give every period from `first` on a row, which is empty where the table has none."""
    periods = place(table.times, calendar)
    limits.check_size(int(periods[-1]) + 1 - first, len(table.domain))
    every = np.arange(first, periods[-1] + 1)
    stamps = calendar.stamps(every).astype(table.times.dtype)
    stamps[periods - first] = table.times
    return table.at(stamps, rows_of(periods, every))


def wanted_cells(domain: Domain, grid: Positions) -> Domain:
    """The cells at the positions that a user gave as ``grid``."""
    check_ordered(
        domain, f"a panel has named columns and no positions between them; omit {Option('grid')}"
    )
    if len(domain.sides) == 1:
        *series, axis = domain.axes
        positions = np.sort(as_positions(grid)) if series else as_positions(grid)
        return Domain.spanning(*series, replace(axis, labels=positions))
    names = [axis.name for axis in domain.axes]
    if not isinstance(grid, Mapping) or not set(grid) <= set(names):
        raise InputError(
            f"for a surface, {Option('grid')} is a dict of positions by the name of their axis, "
            f"{listing(map(repr, names))}"
        )
    axes = [
        replace(x, labels=as_positions(grid.get(x.name, x.labels[np.isin(x.labels, own)])))
        for x, own in zip(domain.axes, domain.columns, strict=True)
    ]
    limits.check_size(1, math.prod(len(axis.labels) for axis in axes), "ask for fewer positions")
    return Domain.spanning(*axes)


def as_positions(grid: Positions) -> np.ndarray:
    """Positions asked for by the user, as distinct finite floats."""
    try:
        positions = np.atleast_1d(np.asarray(grid, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"grid must hold numbers, not {grid!r}") from None
    distinct = len(np.unique(positions)) == positions.size > 0
    if positions.ndim != 1 or not np.isfinite(positions).all() or not distinct:
        raise InputError(
            f"grid must list distinct, finite positions, not {listing(positions.flat)}"
        )
    limits.check_size(1, len(positions), "ask for fewer positions")
    return positions


def check_fits_one_model(table: Table) -> None:
    """Refuse several series that cannot share the factors of one model."""
    for name, own in apart(table).items() if table.domain.series else ():
        check_ordered(
            own.domain,
            f"series {name!r} has named columns; one model takes them all as a single panel",
        )
        if len(own.domain) < 2 or not own.observed.any():
            raise InputError(f"series {name!r} needs values at two positions or more")
    limits.check_size(*table.shape, "fit the series as a Group")


def regressor_keys(regressors: Regressors, table: Table) -> dict[str, Any]:
    """The regressors that were passed for any of a table's series, by name."""
    shares = regressors_for_each(list(table.domain.by_series), regressors)
    return {name: values for own in shares.values() for name, values in by_name(own).items()}
