"""Making a labelled array plain, by the CF conventions that netCDF files follow."""

import math
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from bayes_fdfm.errors import counted
from bayes_fdfm.read.series import is_within_days
from bayes_fdfm.table import limits, longitudes
from bayes_fdfm.table.axis import GRID, SERIES, Axis

# What netCDF leaves in a cell that was never written, unless the variable names another value.
_UNWRITTEN = {"int16": -32767, "int32": -2147483647, "uint16": 65535, "uint32": 4294967295}
_UNWRITTEN_FLOAT = 9.969209968386869e36


def time_dim(array: xr.DataArray) -> Hashable:
    """The dim that has dates or is named for them; or else the first that is not the grid."""

    def merit(dim: Hashable) -> tuple[bool, ...]:
        has_dates = array[dim].dtype.kind == "M" or isinstance(
            array.indexes.get(dim), xr.CFTimeIndex
        )
        return (
            dim == "time",
            has_dates,
            str(dim).lower() in ("year", "date"),
            dim not in (GRID, SERIES),
        )

    return max(array.dims, key=merit)


def plain_array(array: xr.DataArray, notes: list[str], axes: Collection[str] = ()) -> xr.DataArray:
    """The array with gaps for its fill values, and only the dims that it needs or `axes` names."""
    if not array.ndim:
        return array
    for dim, index in array.indexes.items():
        if index.inferred_type == "bytes":
            array = array.assign_coords({dim: index.str.decode("utf-8").str.strip()})
    array = _without_fills(array, notes) if array.dtype.kind in "fiu" else array
    time = time_dim(array)
    least_dims = 1 if array.ndim > 2 and is_within_days(array.get_index(time)) else 2
    for dim in [x for x in array.dims if x not in (time, SERIES, GRID, *axes)]:
        if array.sizes[dim] == 1 and array.ndim > least_dims:
            notes.append(f"dropped the dimension {dim!r}, which has one position")
            array = array.squeeze(dim, drop=True)
    sides = [x for x in array.dims if x not in (time, SERIES) and array[x].dtype.kind in "fiu"]
    for dim in sides:
        axis = Axis(str(dim), array[dim].to_numpy().astype(float), array[dim].attrs)
        if not np.array_equal(labels := longitudes.in_one_piece(axis, notes), axis.labels):
            array = array.assign_coords({dim: (dim, labels, axis.attrs)}).sortby(dim)
    return _small_enough(array, sides, notes) if len(sides) == array.ndim - 1 == 2 else array


def _without_fills(array: xr.DataArray, notes: list[str]) -> xr.DataArray:
    values, packing, attrs = array.to_numpy(), array.encoding, array.attrs
    is_fill = values >= np.float32(_UNWRITTEN_FLOAT)
    is_fill &= np.isfinite(values)
    if "dtype" in packing:  # it is as a file had it; arithmetic would leave the attributes behind
        stored = (values - packing.get("add_offset", 0)) / packing.get("scale_factor", 1)
        stored = np.round(stored) if np.dtype(packing["dtype"]).kind in "iu" else stored
        if packing.get("_FillValue") is None:
            is_fill |= stored == _UNWRITTEN.get(np.dtype(packing["dtype"]).name, np.nan)
        ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
        least, most = ends = attrs.get("valid_range", ends)
        # Limits are of the stored numbers, unless they are floats and those are not.
        are_unpacked = any(np.isfinite(x) and np.asarray(x).dtype.kind == "f" for x in ends)
        compared = values if are_unpacked else stored
        is_fill |= (compared < least) | (compared > most)
    if not is_fill.any():
        return array
    notes.append(f"left {counted(is_fill.sum(), 'gap')} for values that are unwritten or invalid")
    return array.where(~is_fill)


def _small_enough(array: xr.DataArray, sides: list[Hashable], notes: list[str]) -> xr.DataArray:
    """A map that has too many cells, averaged over blocks of them."""
    sizes = [array.sizes[dim] for dim in sides]
    width = 1
    while math.prod(math.ceil(size / width) for size in sizes) > limits.GRID_POINTS:
        width += 1
    if width == 1:
        return array
    notes.append(
        f"the {math.prod(sizes):,} cells are above the limit of {limits.GRID_POINTS:,}, so "
        f"averaged each block of {width} by {width}"
    )
    blocks = {dim: width for dim in sides if array.sizes[dim] > width}
    return array.sortby(sides).coarsen(blocks, boundary="pad").mean(keep_attrs=True)
