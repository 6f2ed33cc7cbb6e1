"""Forecasts of curves."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.observations import drawn_counts
from bayes_fdfm.errors import InputError, check_choice, counted, listing, warn
from bayes_fdfm.outlook.ahead import Ahead
from bayes_fdfm.prediction import bands
from bayes_fdfm.read.counts import exposures_of, future_exposures
from bayes_fdfm.remedies import Option
from bayes_fdfm.results import tables
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.peaks import Peaks
from bayes_fdfm.table.aliases import Curves, Seed
from bayes_fdfm.table.axis import GRID
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import as_array, by_cell, labelled, labelled_each, selected, table_of
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.totals import TOTAL, Total, left_out_of_total, why_no_total
from bayes_fdfm.table.zones import as_index, times_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Paths(NamedTuple):
    """A forecast before it has the user's labels.

    Attributes
    ----------
    draws : (sample, time, cell) array
    domain : Domain
    history : Table
    factors : (sample, time, factor) array, or None
    scenario : (distance, probability), or None
    joined : dict
        By name, the (sample, time) paths of any series that move with the factors.
    """

    draws: np.ndarray
    domain: Domain
    history: Table
    factors: np.ndarray | None = None
    scenario: tuple[float, float] | None = None
    factor_names: Sequence[Hashable] = ()
    joined: Mapping[str, np.ndarray] = {}


class Scenario(NamedTuple):
    """The values that a forecast was given, and how unlikely they are.

    Attributes
    ----------
    given : DataArray (time, grid)
        NaN where the forecast was left free. Any observed series are its coordinates.
    distance : float
        Their joint (Mahalanobis) distance from the plain forecast; for one value, in its sds. In a
        group, it is that of the series whose values are least likely.
    probability : float
        The chance of values at least that far from it.
    """

    given: xr.DataArray
    distance: float
    probability: float

    def __str__(self) -> str:
        if self.distance == float("inf"):
            return "The scenario is impossible under this fit: it moves a value that never varies."
        chance = "under 0.1%" if self.probability < 0.001 else f"{self.probability:.1%}"
        series = [x for name, x in self.given.coords.items() if name not in self.given.dims]
        count = sum(int(x.count()) for x in (self.given, *series))
        return (
            f"The scenario fixes {counted(count, 'value')}, and lies "
            f"{self.distance:.1f} standard deviations from the plain forecast. The chance of a "
            f"departure at least that large is {chance}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Future curves in the user's units, and with the dims that the user's data had.

    A surface has its two axes in place of ``grid``. Several series add the dim ``series`` before
    the times; a path is then one future of them all, so `total` and `apply` give sums and spreads
    their bands. Cells that the data never had are NaN, unless they were asked for.

    Attributes
    ----------
    mean : DataArray (time, grid)
    draws : DataArray (sample, time, grid), or None
        Joint paths. A classical point forecast has none.
    history : DataArray (time, grid)
        The curves that it was made from, with gaps for any readings that were set aside.
    factors : DataArray (sample, time, factor), or None
        The paths of the factors behind `draws`, on the model's scale and at the regressors' mean.
    scenario : Scenario or None
        What it was ``given``, and how unlikely that is.
    unfitted : tuple of str
        The series that are absent because they could not be fitted.
    regressors : dict of Derived
        By name, each path's value of any regressor that is uncertain, or that joins the factors.
    notes : tuple of str
        How those were forecast.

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
    unfitted: tuple[str, ...] = field(default=(), kw_only=True)
    regressors: Mapping[str, Derived] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, made: Paths, future: Table, unfitted: Iterable[str] = ()) -> "Forecast":
        """A forecast from the paths of the `future` rows, which hold any scenario's values."""
        time = {"time": future.times}
        draws = labelled(made.draws, made.domain, {"sample": None, **time}, made.history.name)
        mean = labelled(made.draws.mean(axis=0), made.domain, time, made.history.name)
        factors = scenario = None
        if made.factors is not None:
            labels = {"time": as_index(future.times), "factor": list(made.factor_names)}
            factors = xr.DataArray(made.factors, labels, ("sample", *labels))
        if made.scenario is not None:
            given = labelled(future.values, future.domain, time, mean.name)
            fixed = {k: ("time", future.regressors[k]) for k in made.joined}
            scenario = Scenario(given.assign_coords(fixed), *made.scenario)
        joined = {
            k: _regressor(k, x[..., None], future, made.history) for k, x in made.joined.items()
        }
        history, unfitted = as_array(made.history), tuple(unfitted)
        return cls(mean, draws, history, factors, scenario, unfitted=unfitted, regressors=joined)

    def with_outlook(self, ahead: Ahead) -> "Forecast":
        """The forecast with the regressors that its paths took, and the notes on them."""
        own = {}
        if (members := ahead.members) is not None:
            taken = members.of_paths(len(self.paths))
            own = {k: _regressor(k, x[taken], ahead.future) for k, x in members.regressors.items()}
        return replace(self, regressors={**self.regressors, **own}, notes=ahead.notes)

    @cached_property
    def domain(self) -> Domain:
        """The cells that are forecast."""
        return by_cell(self.mean)[1]

    @property
    def series(self) -> list[str]:
        """The name of each series, if there are several."""
        return self.domain.series

    def by_cell(self, array: xr.DataArray) -> np.ndarray:
        """The values of an array like `mean` or `draws`, as (..., time, cell)."""
        return by_cell(array, self.domain)[0].to_numpy()

    def sel(self, **chosen: Any) -> "Forecast":
        """The forecast of one series or a list of them, as in ``sel(series="coast")``; or the slice
        of a surface at one position of one axis, as a forecast of curves along the other."""
        axes = {axis.name: axis for axis in self.domain.axes if axis.name != GRID}
        if len(chosen) != 1 or not axes:
            raise InputError(
                "sel takes one of several series, or one position on one axis of a surface"
                + (f": {' or '.join(axes)}" if axes else ", and this is of a single curve")
            )
        ((name, key),) = chosen.items()
        check_choice("axis", name, axes)
        select = partial(selected, axis=axes[name], key=key, like=self.history)
        draws = None if self.draws is None else select(self.draws)
        mean, history = select(self.mean), select(self.history)
        regressors = {
            k: Derived(select(x.draws)) if name in x.draws.dims else x
            for k, x in self.regressors.items()
        }
        return Forecast(
            mean,
            draws,
            history,
            self.factors,
            self.scenario,
            regressors=regressors,
            notes=self.notes,
        )

    def total(self) -> "Forecast":
        """The sum of several series, at the positions that they all have.

        Each counts once: a series that is the sum of others, or is called "total", is left out. So
        is one that ended long ago. A `FitWarning` names those, and any that could not be fitted.
        """
        history = table_of(self.history)
        if problem := why_no_total(history):
            raise InputError(problem)
        left_out = left_out_of_total(history)
        total = Total.of(self.domain, left_out)
        if not len(total.domain):
            raise InputError("the series have no position in common, so they have no total")
        if caveat := self.total_caveat():
            warn(caveat)
        past = Total.of(history.domain, left_out).table(history)
        made = Paths(total.summed(self.by_cell(self.paths)), total.domain, past)
        future = total.table(self._future())
        mean = labelled(future.values, total.domain, {"time": future.times}, TOTAL)
        return replace(Forecast.of(made, future), mean=mean)

    def total_caveat(self) -> str:
        """The series that `total` leaves out, and why; or nothing, if it has them all."""
        reasons = dict.fromkeys(self.unfitted, "could not be fitted")
        reasons |= left_out_of_total(table_of(self.history))
        listed = listing((f"{name!r}, which {why}" for name, why in reasons.items()), 10)
        return f"the total leaves out {listed}" if reasons else ""

    def _future(self) -> Table:
        return Table(self.by_cell(self.mean), times_of(self.mean), self.domain, name=self.mean.name)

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
        is_by_cell = draws.shape == self.paths.shape and draws.dims == self.paths.dims
        if is_by_cell and draws.dtype == bool and self.mean.isnull().any():
            draws = draws.where(self.mean.notnull())  # a comparison with NaN is False
        history = None
        if draws.sizes.get("time") == self.mean.sizes["time"] and draws.ndim == 2:
            whole = self.history.dropna("time").reset_coords(drop=True).expand_dims(sample=1)
            with suppress(KeyError, ValueError, IndexError):  # it may need positions never observed
                history = function(whole).isel(sample=0)
        return Derived(draws.transpose("sample", ...), history)

    def peaks(self) -> Peaks:
        """The distribution of each day's peak and of its hour, and the chance of passing a level.

        Today's takes in the readings so far. A last day that the horizon cuts short is left out.
        """
        return Peaks.of(self.paths, self.history)

    def as_counts(self, exposures: Curves, *, random_seed: Seed = None) -> "Forecast":
        """The forecast of counts at these exposures, with Poisson noise, from this one of rates.

        Several series may each have their own exposures, or share one table.
        """
        history = table_of(self.history)
        problem = f"only a fit made with {Option('exposures')} can forecast counts"
        past = history.values * exposures_of(history, problem)
        future = self._future()
        # A book is forecast at ages that it never had, and those need no exposures.
        is_beyond = ~history.on(future.domain).observed.any(axis=0) & (
            history.domain.find(future.domain) >= 0
        )
        sizes = future_exposures(future.with_gaps(is_beyond), exposures)
        draws = drawn_counts(self.by_cell(self.paths), sizes, np.random.default_rng(random_seed))
        history = replace(history, values=past, exposures=None, name="count", layout=Layout())
        made = Forecast.of(Paths(draws, self.domain, history), future, self.unfitted)
        mean = labelled(future.values * sizes, self.domain, {"time": future.times}, "count")
        return replace(self, mean=mean, draws=made.draws, history=made.history)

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
            curves together. Of several series, it holds each by itself.
        """
        check_choice("simultaneous", simultaneous, [False, True, "path"])
        draws = self.by_cell(self.paths)
        limits = np.empty((2, *draws.shape[1:]))
        method = bands.simultaneous if simultaneous else bands.pointwise
        steps: list[Any] = [slice(None)] if simultaneous == "path" else list(range(draws.shape[1]))
        for (cells, _), step in product(self.domain.by_series.values(), steps):
            limits[:, step, cells] = method(draws[:, step, cells], level)
        sides = dict(zip(["lower", "upper"], limits, strict=True))
        return labelled_each(sides, self.domain, {"time": times_of(self.mean)})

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
        layouts = table_of(self.history).layout.series.values()
        if "timestamp" in table and layouts and all(x.is_numbered for x in layouts):
            long["unique_id"] = long["unique_id"].astype(int)
        long[list(values)] = table[list(numbered)]
        return long.sort_values(["unique_id", "ds"], ignore_index=True)

    def _table(self, columns: xr.Dataset, detailed: bool) -> pd.DataFrame:
        """A table of arrays like `mean`: a row for each cell or, if `detailed`, each reading."""
        return tables.long_table(columns, self._future(), detailed)

    def plot(self, step: int = -1, position: Any = None, ax: "Axes | None" = None) -> "Axes":
        """A fan chart of one future curve or, given `position`, of that position over time.

        Parameters
        ----------
        step : int
            Which curve: 1 is the first, and -1 the last.
        position : float, str or dict, optional
            On a surface, which is otherwise shown as a map, ``{"days": 30}`` gives the slice there,
            and a position on both axes gives that cell over time.
        ax : Axes, optional
        """
        from bayes_fdfm import plots

        return plots.forecast(self, step, position, ax)

    def __repr__(self) -> str:
        times = times_of(self.mean)
        n_points = self.domain.within_series.index.nunique()
        paths = "points only" if self.draws is None else f"{len(self.draws)} paths"
        if self.series:
            paths += f", of {len(self.series)} series: {listing(self.series)}"
        head = f"<Forecast {label(times[0])} to {label(times[-1])}, {n_points} positions, {paths}>"
        return "\n".join([head, *([str(self.scenario)] if self.scenario else []), *self.notes])


def _regressor(name: str, paths: np.ndarray, future: Table, past: Table | None = None) -> Derived:
    """A regressor's (sample, time, cell) paths with their labels, and a series' past."""
    if paths.shape[2] > 1:
        return Derived(labelled(paths, future.domain, {"sample": None, "time": future.times}, name))
    draws = xr.DataArray(paths[..., 0], {"time": as_index(future.times)}, ("sample", "time"), name)
    if past is None:
        return Derived(draws)
    return Derived(
        draws, xr.DataArray(past.regressors[name], {"time": as_index(past.times)}, name=name)
    )
