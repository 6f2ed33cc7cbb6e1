"""A variable of a netCDF file, by the CF conventions. xarray and cftime do the decoding."""

import re
from typing import IO

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.layout import Layout


def read_netcdf(file: IO[bytes], engine: str, layout: Layout, notes: list[str]) -> xr.DataArray:
    """The variable that the layout names, or else the only one with the most dimensions."""
    file.seek(0)
    with xr.open_dataset(file, engine=engine, decode_times=False, decode_timedelta=False) as opened:
        dated = [k for k, x in opened.coords.items() if " since " in str(x.attrs.get("units"))]
        is_one_time = dated and not any(opened[name].ndim for name in dated)
        data = (
            opened.expand_dims("time" if "time" in dated else dated[0]) if is_one_time else opened
        )
        array = chosen_variable(
            data, layout.value or (str(layout.name) if layout.name in data else None)
        )
        limits.check_cells(array.size)
        for dim in array.dims:
            if dim in dated:
                array = array.assign_coords({dim: _times(data, data[dim], notes)})
            elif dim not in array.indexes and (names := _names_along(data, dim)) is not None:
                array = array.assign_coords({dim: names.to_numpy()})
        return array.load()


def chosen_variable(data: xr.Dataset, value: str | None) -> xr.DataArray:
    """The variable of this name, in any letter case; with None, the one that holds the data."""
    bounds = {
        x.attrs.get(key) for x in data.variables.values() for key in ("bounds", "climatology")
    }
    ranks = {
        name: sum(size > 1 for size in x.shape)
        for name, x in data.items()
        if name not in bounds and x.ndim and x.dtype.kind in "fiu"
    }
    tables = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    chosen = tables if value is None else [x for x in ranks if str(x).lower() == value.lower()]
    if not tables:
        raise InputError(
            "the file has no variable of numbers; if it is a saved fit, open it with load"
        )
    if len(chosen) != 1:
        problem = f"there is no variable {value!r}" if value else "there are several variables"
        raise InputError(
            f"{problem}; choose from {listing(tables, 10)}, as with {Option('value', tables[0])}"
        )
    return data[chosen[0]]


def _names_along(data: xr.Dataset, dim: object) -> xr.DataArray | None:
    """The variable that names the stations, as a dimension cannot in a classic file."""
    texts = (data[name] for name, x in data.variables.items() if x.dims == (dim,))
    return next((x for x in texts if x.dtype.kind in "SUO" and x.to_index().is_unique), None)


def _times(data: xr.Dataset, time: xr.DataArray, notes: list[str]) -> np.ndarray:
    counts, units = time.to_numpy(), time.attrs["units"]
    if time.attrs.get("bounds") in data.variables:
        first, last = data[time.attrs["bounds"]].transpose(time.name, ...).to_numpy().T
        if (counts == last).all() and (first < last).all():
            notes.append("the times mark the end of each period, so moved them to its start")
            counts = first
    if found := re.match(r"(month|year)s? since (\d+)-?(\d*)", units):  # whose length varies
        months = np.floor(counts * (12 if found[1] == "year" else 1) + 1e-6).astype("m8[M]")
        return (np.datetime64(f"{int(found[2]):04}-{int(found[3] or 1):02}") + months).astype(
            "M8[s]"
        )
    calendar = re.sub(r"^(36[056])$", r"\1_day", str(time.attrs.get("calendar", "standard")))
    variable = xr.Variable("time", counts, {"units": units, "calendar": calendar})
    try:
        return xr.coders.CFDatetimeCoder(time_unit="us").decode(variable).to_numpy()
    except ValueError:
        raise InputError(
            f"cannot read times in {units!r} on the {calendar} calendar; correct those attributes"
        ) from None
