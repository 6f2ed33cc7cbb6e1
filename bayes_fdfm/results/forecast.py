"""Forecasts of curves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import counts
from bayes_fdfm.data.aliases import Curves, Seed
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.table import EXPOSURES
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.prediction import bands
from bayes_fdfm.remedies import Option
from bayes_fdfm.results import tables
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.future import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Future curves in the user's units.

    Attributes
    ----------
    mean : DataArray (time, grid)
    draws : DataArray (sample, time, grid), or None
        Joint paths. A classical point forecast has none.
    history : DataArray (time, grid)
        The curves that it was made from, with gaps for any readings that were set aside.
    factors : DataArray (sample, time, factor), or None
        The paths of the factors behind `draws`, on the model's scale.
    scenario : Scenario or None
        What it was ``given``, and how unlikely that is.

    Examples
    --------
    >>> forecast = bf.FDFM(2).fit_em(bf.load_example("el_nino")).forecast(2, random_seed=1)
    >>> forecast.median.shape
    (2, 12)
    >>> list(forecast.to_frame(quantiles=[0.99]))
    ['time', 'grid', 'mean', 'lower', 'upper', 'q0.99']
    """

    mean: xr.DataArray
    draws: xr.DataArray | None
    history: xr.DataArray
    factors: xr.DataArray | None = None
    scenario: Scenario | None = None

    @property
    def median(self) -> xr.DataArray:
        """(time, grid). It has the least absolute error, and under a transform is not the mean."""
        return self.mean if self.draws is None else self.quantile(0.5)

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """(quantile, time, grid), or (time, grid) for a single one."""
        return bands.quantiles(self.paths, q)

    def apply(self, function: Callable[[xr.DataArray], xr.DataArray]) -> Derived:
        """A quantity derived from the paths, as by ``lambda x: x.max("grid")``.

        The function gets all of `draws`, and must keep their dim ``sample``.
        """
        draws = function(self.paths)
        if not isinstance(draws, xr.DataArray) or "sample" not in draws.dims:
            raise InputError(
                "the function must return a DataArray that keeps the dim 'sample'; name the dims "
                "that it reduces, as in x.max('grid')"
            )
        history = None
        if draws.sizes.get("time") == self.mean.sizes["time"] and draws.ndim == 2:
            whole = self.history.dropna("time").reset_coords(drop=True).expand_dims(sample=1)
            with suppress(KeyError, ValueError, IndexError):  # it may need positions never observed
                history = function(whole).isel(sample=0)
        return Derived(draws.transpose("sample", ...), history)

    def as_counts(self, exposures: Curves, *, random_seed: Seed = None) -> "Forecast":
        """From a forecast of rates, the counts at these exposures, with their Poisson noise."""
        past_sizes = counts.exposures_of(
            self.history, f"only a fit made with {Option('exposures')} can forecast counts"
        )
        sizes = counts.exposures_at(self.mean, exposures, np.ones(len(self.mean), bool))
        values = counts.drawn(self.paths.to_numpy(), sizes, np.random.default_rng(random_seed))
        past = (self.history * past_sizes).drop_vars(EXPOSURES)
        mean = self.mean * sizes
        draws = self.paths.copy(data=values)
        return replace(
            self,
            mean=mean.rename("count"),
            draws=draws.rename("count"),
            history=past.rename("count"),
        )

    @property
    def paths(self) -> xr.DataArray:
        """The `draws`; or an `InputError`, for a point forecast."""
        if self.draws is None:
            raise InputError("this is a point forecast, which has no bands")
        return self.draws

    def band(self, level: float = 0.9, simultaneous: bool | str = False) -> xr.Dataset:
        """``lower`` and ``upper`` limits (time, grid).

        Parameters
        ----------
        level : float
        simultaneous : {False, True, "path"}
            What the band holds with probability `level`: each value, each whole curve, or all the
            curves together.
        """
        check_choice("simultaneous", simultaneous, [False, True, "path"])
        draws = self.paths.to_numpy()
        if simultaneous == "path":
            limits = bands.simultaneous(draws, level)
        else:
            method = bands.simultaneous if simultaneous else bands.pointwise
            limits = np.stack([method(step, level) for step in draws.swapaxes(0, 1)], axis=1)
        lower, upper = (self.mean.copy(data=limit) for limit in limits)
        return xr.Dataset({"lower": lower, "upper": upper})

    def to_frame(
        self,
        level: float = 0.9,
        simultaneous: bool | str = False,
        *,
        quantiles: Sequence[float] = (),
        detailed: bool = False,
    ) -> pd.DataFrame:
        """A long table with the columns time, grid, mean, lower and upper.

        Several series add the column ``series``. A surface has its two axes in place of ``grid``.

        Parameters
        ----------
        level : float
            The chance that the band holds its value.
        simultaneous : bool or str
            As for `band`.
        quantiles : list of float
            Each adds a column, such as ``q0.1``.
        detailed : bool
            Add the ``median``; the ``label`` of each position, as your table headed it; and the
            ``timestamp``, if a series was cut into these curves. An hour that the clocks skip then
            has no row, and one that they repeat has two. The command writes this table.
        """
        band = {} if self.draws is None else self.band(level, simultaneous)
        columns = xr.Dataset({"mean": self.mean, **band})
        if detailed:
            columns["median"] = self.median
        if wanted := tables.as_numbers("quantiles", quantiles):
            columns = columns.assign(tables.quantile_columns(self.quantile(wanted)))
        return self._table(columns, detailed).dropna(subset="mean", ignore_index=True)

    def to_long(
        self, level: float | Sequence[float] = 0.9, *, name: str = "FDFM", point: str = "mean"
    ) -> pd.DataFrame:
        """The layout that utilsforecast scores and plots.

        The columns are ``unique_id``, ``ds``, ``FDFM``, ``FDFM-lo-90`` and ``FDFM-hi-90``. A series
        that was cut into curves comes back whole, with its own timestamps. Otherwise each position
        is a series, named by its label.

        Parameters
        ----------
        level : float or list of float
            Of each band, such as ``[0.8, 0.95]``.
        name : str
            In place of ``FDFM``, to set several models side by side.
        point : {"mean", "median"}
        """
        check_choice("point", point, ["mean", "median"])
        values = {name: getattr(self, point)}
        for each in tables.as_numbers("level", level) if self.draws is not None else ():
            percent = f"{100 * each:.10g}"
            lower, upper = self.band(each).values()
            values |= {f"{name}-lo-{percent}": lower, f"{name}-hi-{percent}": upper}
        numbered = {str(i): own for i, own in enumerate(values.values())}
        table = self._table(xr.Dataset({"mean": self.mean, **numbered}), True).dropna(subset="mean")
        long = tables.identified(table, self.mean.name)
        long[list(values)] = table[list(numbered)]
        return long.sort_values(["unique_id", "ds"], ignore_index=True)

    def _table(self, columns: xr.Dataset, detailed: bool) -> pd.DataFrame:
        """From arrays like `mean`, a row for each cell or, if `detailed`, for each reading."""
        return tables.by_reading(columns) if detailed else tables.by_cell(columns)

    def plot(self, step: int = -1, position: Any = None, ax: "Axes | None" = None) -> "Axes":
        """A fan chart of one future curve or, given `position`, of that position over time.

        Parameters
        ----------
        step : int
            Which curve: 1 is the first, and -1 the last.
        position : float or str, optional
        ax : Axes, optional
        """
        from bayes_fdfm import plots

        if position is None:
            return plots.curve_fan(self, step, ax)
        return plots.series_fan(self, position, ax)

    def __repr__(self) -> str:
        times = times_of(self.mean)
        n_points = self.mean.sizes["grid"]
        paths = "points only" if self.draws is None else f"{len(self.draws)} paths"
        head = f"<Forecast {label(times[0])} to {label(times[-1])}, {n_points} positions, {paths}>"
        return head if self.scenario is None else f"{head}\n{self.scenario}"
