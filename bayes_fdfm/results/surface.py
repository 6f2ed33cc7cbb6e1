"""A forecast of surfaces."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.aliases import Curves, Seed
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.surfaces import axes_of, by_cell, on_axes
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.results.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceForecast(Forecast):
    """A `Forecast` whose arrays have the user's two axes in place of ``grid``.

    Cells that never had a value are NaN, unless they were asked for.
    """

    @classmethod
    def of(cls, made: Forecast) -> "SurfaceForecast":
        """From a forecast with a column for each cell."""
        draws = None if made.draws is None else on_axes(made.draws)
        return cls(on_axes(made.mean), draws, on_axes(made.history), made.factors, made.scenario)

    @cached_property
    def by_cell(self) -> Forecast:
        """The same forecast, with a column for each cell that has values."""
        draws = None if self.draws is None else by_cell(self.draws)
        history = by_cell(self.history)
        return Forecast(by_cell(self.mean), draws, history, self.factors, self.scenario)

    def sel(self, **position: float) -> Forecast:
        """The slice at one position of one axis, as a forecast of curves along the other."""
        names = axes_of(self.mean)
        if len(position) != 1:
            raise InputError(f"a slice is at one position of one axis, {' or '.join(names)}")
        ((name, at),) = position.items()
        check_choice("axis", name, names)
        check_choice(name, at, self.mean.indexes[name])
        (other,) = set(names) - {name}

        def sliced(values: xr.DataArray) -> xr.DataArray:
            line = values.reindex({name: [float(at)]}).squeeze(name, drop=True).sortby(other)
            return line.rename({other: "grid"}).rename(f"{values.name or 'value'} at {name} {at:g}")

        draws = None if self.draws is None else sliced(self.draws)
        return Forecast(sliced(self.mean), draws, sliced(self.history), self.factors, self.scenario)

    def as_counts(self, exposures: Curves, *, random_seed: Seed = None) -> "SurfaceForecast":
        return SurfaceForecast.of(self.by_cell.as_counts(exposures, random_seed=random_seed))

    def band(self, level: float = 0.9, simultaneous: bool | str = False) -> xr.Dataset:
        """As `Forecast.band`. One that is simultaneous holds whole surfaces."""
        return on_axes(self.by_cell.band(level, simultaneous))

    def _table(self, columns: xr.Dataset, detailed: bool) -> pd.DataFrame:
        first, second = axes_of(self.mean)
        table = columns.to_dataframe(["time", first, second]).reset_index()
        if detailed:
            table["label"] = table[first].map(label) + "/" + table[second].map(label)
        return table

    def plot(self, step: int = -1, position: Any = None, ax: "Axes | None" = None) -> "Axes":
        """A map of one future surface, or a fan chart of a part of it.

        Parameters
        ----------
        step : int
            Which surface: 1 is the first, and -1 the last.
        position : dict, optional
            With one axis, as in ``{"days": 30}``, the slice there. With both, that cell over time.
        ax : Axes, optional
        """
        from bayes_fdfm import plots

        if position is None:
            return plots.forecast_map(self, step, ax)
        if not isinstance(position, Mapping) or not position:
            raise InputError(f"a position on a surface is a dict by axis, not {position!r}")
        (name, at), *others = position.items()
        if not others:
            return self.sel(**{name: at}).plot(step, None, ax)
        check_choice("axis", others[0][0], set(axes_of(self.mean)) - {name})
        return self.sel(**{name: at}).plot(step, others[0][1], ax)

    def __repr__(self) -> str:
        return repr(self.by_cell)
