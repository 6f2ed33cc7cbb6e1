"""A forecast of several series, whose paths go together."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import several, stacks
from bayes_fdfm.data.aliases import Curves, Seed
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.table import EXPOSURES
from bayes_fdfm.data.totals import left_out_of_total, total_of
from bayes_fdfm.errors import InputError, check_choice, listing, naming, warn
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class JointForecast(Forecast):
    """A `Forecast` whose arrays have the dim ``series`` before their times.

    A path is one future of all the series, so `total` and `apply` give sums and spreads their
    bands. A series is NaN at the positions that only others have.

    Attributes
    ----------
    unfitted : tuple of str
        The series that are absent because they could not be fitted.
    """

    unfitted: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, parts: dict[str, Forecast]) -> "JointForecast":
        """From forecasts of the same times, whose paths already go together."""
        grid = stacks.union_of_grids({name: part.mean for name, part in parts.items()})
        first = next(iter(parts.values()))
        history = stacks.stacked({name: part.history for name, part in parts.items()})
        values = np.full((len(first.paths), len(parts), len(first.mean), len(grid)), np.nan)
        for i, part in enumerate(parts.values()):
            values[:, i] = part.paths.reindex(grid=grid)
        coords = {SERIES: history[SERIES], "time": first.mean.indexes["time"], "grid": grid}
        draws = xr.DataArray(values, coords, ("sample", *coords), history.name)
        means = [part.mean.reindex(grid=grid) for part in parts.values()]
        return cls(draws[0].copy(data=np.array(means)), draws, history)

    @property
    def series(self) -> list[str]:
        """Their names."""
        return list(self.mean.indexes[SERIES])

    def sel(self, *, series: Any) -> Forecast:
        """The forecast of one series or, given a list, of those together."""
        if isinstance(series, list):
            names = [self._checked(key) for key in series]
            return JointForecast.of({name: self.sel(series=name) for name in names})
        name = self._checked(series)
        (history,) = several.unstacked(self.history.sel({SERIES: [name]})).values()
        mean = self.mean.sel({SERIES: name}, drop=True).rename(history.name)
        is_foreign = mean.isnull().all("time") & ~mean["grid"].isin(history["grid"])
        own = {"grid": ~is_foreign.to_numpy()}
        draws = self.paths.sel({SERIES: name}, drop=True).rename(history.name)
        return Forecast(mean.isel(own), draws.isel(own), history)

    def total(self) -> Forecast:
        """The sum of the series, at the positions that they all have.

        Each counts once: a series that is the sum of others, or is called "total", is left out. So
        is one that ended long ago. A `FitWarning` names those, and any that could not be fitted.
        """
        if EXPOSURES in self.history.coords:
            raise InputError(
                f"rates do not add up; forecast counts, by giving the future {Option('exposures')}"
            )
        left_out = left_out_of_total(self.history)
        mean = total_of(self.mean, left_out)
        shared = {"grid": mean.notnull().any("time").to_numpy()}
        if not shared["grid"].any():
            raise InputError("the series have no position in common, so they have no total")
        if caveat := self.total_caveat():
            warn(caveat)
        draws = total_of(self.paths.isel(shared), left_out)
        return Forecast(mean.isel(shared), draws, total_of(self.history, left_out))

    def total_caveat(self) -> str:
        """The series that `total` leaves out, and why; or nothing, if it has them all."""
        reasons = dict.fromkeys(self.unfitted, "could not be fitted") | left_out_of_total(
            self.history
        )
        listed = listing((f"{name!r}, which {why}" for name, why in reasons.items()), 10)
        return f"the total leaves out {listed}" if reasons else ""

    def as_counts(self, exposures: Curves, *, random_seed: Seed = None) -> "JointForecast":
        """As `Forecast.as_counts`, with exposures for each series or one table for all."""
        rng = np.random.default_rng(random_seed)
        parts = {}
        for name, own in several.for_each(self.series, exposures, "exposures").items():
            with naming(name):
                parts[name] = self.sel(series=name).as_counts(own, random_seed=rng)
        return replace(JointForecast.of(parts), unfitted=self.unfitted)

    def band(self, level: float = 0.9, simultaneous: bool | str = False) -> xr.Dataset:
        """As `Forecast.band`. One that is simultaneous is so within each series."""
        bands = (self.sel(series=name).band(level, simultaneous) for name in self.series)
        whole = [band.reindex(grid=self.mean["grid"]) for band in bands]
        return xr.concat(whole, self.mean[SERIES])

    def _table(self, columns: xr.Dataset, detailed: bool) -> pd.DataFrame:
        of_one = super()._table
        parts = {
            name: of_one(columns.sel({SERIES: name}, drop=True), detailed) for name in self.series
        }
        return pd.concat(parts, names=[SERIES]).reset_index(SERIES).reset_index(drop=True)

    def plot(self, step: int = -1, position: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Every series' mean and 90% band: one future curve, or one `position` over time."""
        from bayes_fdfm import plots

        return plots.by_series(self, step, position, ax)

    def _checked(self, key: Any) -> str:
        check_choice("series", several.series_name(key), self.series)
        return several.series_name(key)

    def __repr__(self) -> str:
        return (
            super()
            .__repr__()
            .replace(">", f", of {len(self.series)} series: {listing(self.series)}>", 1)
        )
