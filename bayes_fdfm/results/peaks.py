"""Each day's highest value, and when it comes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, number
from bayes_fdfm.results import tables
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.labelled import axes_of

_RECENT = 7  # curves, which show the positions that usually have values


@dataclass(frozen=True, eq=False, repr=False)
class Peaks:
    """The peak of each curve of a forecast. Several series each have their own.

    Attributes
    ----------
    value : Derived (sample, time)
        How high it is.
    position : Derived (sample, time)
        Where it is on the grid: for a day, its hour.
    chances : DataArray (time, grid)
        The chance that it is at each position.
    """

    value: Derived
    position: Derived
    chances: xr.DataArray

    @classmethod
    def of(cls, draws: xr.DataArray, history: xr.DataArray) -> Self:
        """The peaks of these paths. The history has the start of any curve that has begun."""
        if GRID not in draws.dims or not axes_of(draws)[-1].is_ordered:
            raise InputError("peaks are of curves along one axis; use apply, or sel a slice first")
        history = history.reset_coords(drop=True)
        draws = draws.sortby(GRID).fillna(history.reindex_like(draws.isel(sample=0)))
        has_value = draws.isel(sample=0).notnull()
        # A horizon such as "36h" may end within the last curve, before its peak.
        usual = history.isel(time=slice(-_RECENT, None)).notnull().any("time")
        is_cut = (
            (usual.reindex_like(has_value, fill_value=False) & ~has_value)
            .isel(grid=-1)
            .any([dim for dim in has_value.dims if dim == SERIES])
        )
        if is_cut[-1] and draws.sizes["time"] == 1:
            raise InputError("the forecast ends before its only curve does; lengthen the horizon")
        draws = draws.isel(time=slice(-1 if is_cut[-1] else None))
        peak, name = draws.max(GRID), f"peak {draws.name or 'value'}"
        is_peak = draws == peak
        chances = (is_peak / is_peak.sum(GRID)).mean("sample").where(draws.isel(sample=0).notnull())
        past = history.dropna("time").max(GRID) if SERIES not in draws.dims else None
        position = draws.idxmax(GRID).rename("position of the peak")
        return cls(Derived(peak.rename(name), past), Derived(position), chances.rename("chance"))

    def chance_above(self, level: float) -> xr.DataArray:
        """(time,): the chance that the curve passes this level anywhere."""
        return (self.value.draws > level).mean("sample").rename("chance")

    def to_frame(self, level: float = 0.9, *, above: float | Sequence[float] = ()) -> pd.DataFrame:
        """A row for each curve: its peak's ``mean``, ``median``, ``lower`` and ``upper``; the
        ``likeliest`` position and its ``chance``; and the chance of passing each level `above`."""
        columns = xr.Dataset({"mean": self.value.mean, **self.value.band(level)})
        columns["median"] = self.value.median
        columns["likeliest"], columns["chance"] = self.chances.idxmax(GRID), self.chances.max(GRID)
        for each in tables.as_numbers("above", above):
            columns[f"above {each:.10g}"] = self.chance_above(each)
        table = (
            columns.reset_coords(drop=True).to_dataframe(list(self.value.mean.dims)).reset_index()
        )
        return table.assign(
            likeliest=table["likeliest"].map(axes_of(self.chances)[-1].position_name)
        )

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, float_format=number)
