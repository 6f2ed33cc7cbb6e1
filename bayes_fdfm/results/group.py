"""The fits of several related series, as one."""

import json
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data import limits, several, stacks
from bayes_fdfm.data.aliases import Positions, Regressors, Seed
from bayes_fdfm.data.readers.later_several import is_source, regressors_by_series
from bayes_fdfm.data.regressors import by_name, warn_unused
from bayes_fdfm.errors import InputError, check_choice, check_count, listing
from bayes_fdfm.prediction.arrivals import Arrival, read_several
from bayes_fdfm.results import archive
from bayes_fdfm.results.common import Common
from bayes_fdfm.results.joint import JointForecast
from bayes_fdfm.results.separate import Separate

_PATHS, _LEAST_PATHS = 1000, 200


@dataclass(frozen=True, eq=False, repr=False)
class GroupFit:
    """What `Group.fit` gives. ``fit["coast"]`` is the fit of one series.

    With a common curve that is a `SeriesFit`, with the fits of that curve and of the departure.

    Attributes
    ----------
    failures : dict
        By name, why each series that is left out could not be fitted.
    """

    fits: Separate | Common
    failures: dict[str, str]

    @property
    def series(self) -> list[str]:
        """The names of those that were fitted."""
        return list(self.fits.tables)

    @cached_property
    def curves(self) -> xr.DataArray:
        """(series, time, grid): their curves, including any added by `update`."""
        return stacks.stacked(self.fits.tables)

    def __getitem__(self, key: Any) -> Any:
        name = several.series_name(key)
        if name in self.failures:
            raise InputError(f"series {name!r} could not be fitted: {self.failures[name]}")
        check_choice("series", name, self.series)
        return self.fits.fit_of(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    def forecast(
        self,
        horizon: int,
        grid: Positions = None,
        *,
        regressors: Any = None,
        exposures: Any = None,
        given: Any = None,
        n_paths: int | None = None,
        random_seed: Seed = None,
        executor: Executor | None = None,
        **options: Any,
    ) -> JointForecast:
        """Joint paths of the `horizon` curves after the last of any series.

        Parameters
        ----------
        horizon : int
        grid : sequence of float, optional
            As in `Fit.forecast`.
        random_seed : int or Generator, optional
        **options
            Any others of `Fit.forecast`.
        regressors : optional
            Those of the future, in any form that `Group.fit` takes; or a file or a frame with the
            columns that told the series apart.
        exposures : optional
            Those of the future, in any form that `Group.fit` takes.
        given : dict or file, optional
            A scenario for each of some series. It does not move the others.
        n_paths : int, optional
            By default 1,000, or as few as 200 if the series are very many.
        executor : concurrent.futures.Executor, optional
            Forecasts the series side by side. The paths are the same with or without it.
        """
        rng = np.random.default_rng(random_seed)
        check_count("horizon", horizon, 1, limits.HORIZON)
        options |= {"horizon": horizon, "grid": grid, "n_paths": self._count(n_paths, horizon)}
        known = self._future_regressors(regressors)
        scenarios = {} if given is None else read_several(given, self.fits.tables, lambda _: ())[0]
        each = {
            name: options | {"regressors": known[name], "given": scenarios.get(name)}
            for name in self
        }
        made = JointForecast.of(self.fits.forecasts(each, rng, executor))
        made = replace(made, unfitted=tuple(self.failures))
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)

    def update(
        self, curves: Any, *, regressors: Any = None, exposures: Any = None, revise: bool = False
    ) -> "GroupFit":
        """As `Fit.update`, for any of the series. The others have gaps at the new times.

        The curves are a dict of tables, an array (series, time, grid), or files or a frame laid out
        as the first was.
        """
        fits = self.fits
        tables = Arrival(curves, regressors, exposures, revise).added_to_each(
            fits.tables, fits.calendar_of, fits.regressors_of, ignored=list(self.failures)
        )
        return replace(self, fits=fits.given(tables, revise))

    def save(self, path: str | Path) -> None:
        """Write one netCDF file for `load`, with a group for each series."""
        archive.write(path, *self.contents())

    def contents(self) -> archive.Contents:
        """The attributes and groups of the saved file."""
        attrs, groups = self.fits.contents()
        return attrs | {"failures": json.dumps(self.failures)}, groups

    def _count(self, n_paths: int | None, horizon: int) -> int:
        n_points = max(table.sizes["grid"] for table in self.fits.tables.values())
        room = limits.JOINT_CELLS // (len(self) * horizon * n_points)
        n_paths = int(np.clip(room, _LEAST_PATHS, _PATHS)) if n_paths is None else n_paths
        if check_count("n_paths", n_paths, 2) > room:
            raise InputError(
                f"{n_paths:,} paths of {horizon:,} curves for {len(self):,} series are above the "
                f"limit of {limits.JOINT_CELLS:,} values; ask for fewer with n_paths="
            )
        return n_paths

    def _future_regressors(self, regressors: Any) -> dict[str, Regressors]:
        """Those that each series' model uses."""
        tables = self.fits.tables
        used = {name: self.fits.regressors_of(name) for name in self}
        wanted = list(dict.fromkeys(key for keys in used.values() for key in keys))
        if is_source(regressors, tables):
            regressors = regressors_by_series(regressors, tables, wanted)
        shares = stacks.regressors_for_each(self.series, regressors)
        given = {name: by_name(own) for name, own in shares.items()}
        every = {key: values for own in given.values() for key, values in own.items()}
        warn_unused(every, wanted)
        return {name: {k: x for k, x in given[name].items() if k in used[name]} for name in self}

    def __repr__(self) -> str:
        head = f"<GroupFit of {len(self)} series: {listing(self)}>"
        return "\n".join([head, *(f"{name} failed: {why}" for name, why in self.failures.items())])
