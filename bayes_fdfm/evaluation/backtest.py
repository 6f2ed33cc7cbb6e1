"""Out-of-sample tests of forecasters."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical.baselines import RandomWalk
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level, counted, warn
from bayes_fdfm.evaluation.methods import AtEveryOrigin, Method
from bayes_fdfm.evaluation.origins import FIELDS, PEAKS, WHOLE_CURVE, Results, Run
from bayes_fdfm.evaluation.scores import score
from bayes_fdfm.evaluation.time_of_day import OnRecutDays, cells_after
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import what_a_test_knew
from bayes_fdfm.parallel import Runner
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.results.fitted import Divisible, Forecaster
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import has_days
from bayes_fdfm.table.labelled import labelled, labelled_each, position_dims
from bayes_fdfm.table.several import series_name
from bayes_fdfm.table.table import Table, taken
from bayes_fdfm.table.totals import Outcomes
from bayes_fdfm.table.zones import as_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHAINED = 8  # quick refits in one job, each starting from the last


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from many origins, and how they turned out.

    Attributes
    ----------
    forecasts : Dataset
        ``mean``, ``median``, ``lower``, ``upper``, ``crps`` and ``pinball`` (model, origin,
        horizon, grid); the ``outcome``, and its ``rank`` among the paths, from 0 to 1; and for each
        curve, its ``energy`` score and whether the simultaneous band ``held`` it. An origin is the
        last known curve's time, and horizon 0 is the rest of that curve. With several series, all
        have the dim ``series`` too, which ends with their "total" unless they are rates. A surface
        has its two axes in place of ``grid``.
    level : float
        Of the bands.
    baseline : str
    failures : DataFrame
        The model, origin and error of each forecast that could not be made.
    notes : tuple of str
    known : tuple of str
        What its forecasts knew of the regressors.
    """

    forecasts: xr.Dataset
    level: float
    baseline: str
    failures: pd.DataFrame
    notes: tuple[str, ...]
    known: tuple[str, ...] = ()

    @cached_property
    def scores(self) -> xr.Dataset:
        """The scores of the forecasts, by (model, horizon, grid).

        They are ``n``, ``mean_error`` (outcome less forecast), ``rmse``, ``mae``, ``crps``,
        ``interval_score``, ``coverage``, ``simultaneous_coverage`` (no grid), ``skill`` (1 less the
        RMSE relative to the baseline's), and ``dm_statistic`` with ``dm_pvalue`` (Diebold-Mariano
        on squared errors; negative is better than the baseline). ``mae`` is the mean's and
        ``median_mae`` the median's; ``pinball`` averages 99 percentiles; and ``energy`` scores
        whole curves (no grid). Curves that are days also have scores of their peaks (no grid):
        ``peak_mae``, ``peak_crps``, ``peak_coverage``, and ``peak_on_time``, which is how often the
        likeliest hour was right.
        """
        return score(self.forecasts, self.level, self.baseline)

    def table(self) -> pd.DataFrame:
        """The `scores` pooled over the grid, with a row for each model and horizon."""
        pooled = score(self.forecasts, self.level, self.baseline, pooled=True)
        return pooled.to_dataframe(
            [dim for dim in (SERIES, "model", "horizon") if dim in pooled.dims]
        )

    def sel(self, *, series: Hashable) -> "Backtest":
        """The backtest of one of several series, or of their "total"."""
        check_choice("series", series_name(series), self.forecasts.indexes.get(SERIES, []))
        own = self.forecasts.sel({SERIES: series_name(series)}, drop=True)
        return replace(self, forecasts=own)

    def plot(
        self, score: str = "rmse", horizon: int | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """One score along the grid for each model; by default at the shortest horizon."""
        from bayes_fdfm import plots

        if SERIES in self.forecasts.dims:
            raise InputError("choose one series to plot, with .sel(series=...)")
        return plots.backtest(self, score, horizon, ax)

    def __repr__(self) -> str:
        return "\n".join([self.table().round(3).to_string(), *self.known, *self.notes])


def backtest(
    curves: Curves,
    models: Mapping[str, Method | Forecaster],
    window: int | None = None,
    horizons: Iterable[int] = (1,),
    *,
    at: str | datetime.time | None = None,
    expanding: bool = False,
    n_origins: int | None = None,
    refit_every: int = 12,
    level: float = 0.9,
    baseline: str | None = None,
    regressors: Regressors = None,
    past_only: str | Sequence[str] | None = None,
    archive: Any = None,
    exposures: Curves | None = None,
    checkpoint: str | Path | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Backtest:
    """Forecast from each origin with only the curves known then, and score the forecasts.

    Parameters
    ----------
    curves : DataArray, DataFrame or 2-D array
        Or several series, as for `Group.fit`. A Bayesian model then takes them as one table, unless
        it is in a `Group`. A classical one takes each apart, unless it is `classical.LiLee`.
    models : dict
        By name: an `FDFM`, an `Auto`, an `Ensemble`, a `Group`, a forecaster from `classical`
        (``classical.EM(model)`` for the EM fit), or any object whose
        ``fit(curves).forecast(horizon)`` returns a `Forecast`.
    window : int, optional
        How many periods each fit sees. By default, two thirds of the data.
    horizons : iterable of int
    at : str or time, optional
        Forecast at this time of each day, such as "09:00", from the readings before it. Horizon 0
        is then added for the rest of that day, and horizon 1 is the next. A classical method or
        your own gets whole days that are cut at this time, so that it too has the morning.
    expanding : bool
        Fit on every curve so far, starting with `window` of them.
    n_origins : int, optional
        Use only so many of the latest origins.
    refit_every : int
        A Bayesian model is sampled at every so many origins, and updated in between. The others are
        fitted at each one.
    level : float
    baseline : str, optional
        The name that skill is measured against. By default a `RandomWalk` if there is one, and
        otherwise the last model.
    regressors : DataFrame or dict, optional
        These are taken to be known in advance, but for those of the next two.
    past_only, archive : optional
        As in `FDFM.fit`. Each origin has only what was measured or issued before it.
    exposures : table, optional
        Makes `curves` counts. Rates are scored, with the Poisson noise of the known exposures.
    checkpoint : path, optional
        A folder for finished work. Running the same backtest again takes up where it stopped.
    executor : concurrent.futures.Executor, optional
        Runs the work. The results do not depend on it.
    random_seed : int or Generator, optional
    progressbar : bool
    **sampling
        ``sampler="quick"``, ``draws`` and the other settings of `FDFM.fit`.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> methods = {"last year": bf.classical.RandomWalk(), "average": bf.classical.Mean()}
    >>> result = bf.backtest(curves, methods, window=40)
    >>> result.table()["rmse"].droplevel("horizon").idxmin()
    'average'
    """
    table = with_past_only(as_table(curves, regressors, exposures), past_only, archive)
    if (
        not isinstance(models, Mapping)
        or not models
        or not all(
            hasattr(model, "fit") or isinstance(model, Forecaster) for model in models.values()
        )
    ):
        raise InputError("models must be a dict from names to forecasters, which have a fit method")
    unseen = () if at is None else cells_after(table, at)
    forecasters = {name: _as_forecaster(model, unseen) for name, model in models.items()}
    used = [name for forecaster in forecasters.values() for name in forecaster.uses(table)]
    warn_unused(regressor_keys(regressors, table), used)
    walks = [name for name, model in models.items() if isinstance(model, RandomWalk)]
    baseline = (walks or list(models)[::-1])[0] if baseline is None else baseline
    check_choice("baseline", baseline, models)
    listed = horizons if isinstance(horizons, Iterable) else [horizons]
    wanted = {check_count("horizon", h, 0 if unseen else 1, limits.HORIZON) for h in listed}
    steps = tuple(sorted(wanted | {0} if unseen else wanted))
    window = check_count("window", 2 * len(table) // 3 if window is None else window, 2)
    if not steps or window + steps[-1] > len(table):
        raise InputError(
            f"{len(table)} curves leave nothing to test with a window of {window} and horizons "
            f"{list(steps)}; shorten one of them"
        )
    origins = tuple(range(window, len(table) - steps[0] + 1))
    origins = origins if n_origins is None else origins[-check_count("n_origins", n_origins) :]
    size = check_count("refit_every", refit_every)
    level = check_level(level)
    options = Sampling.suiting(window, progressbar=False, **sampling)
    outcomes = Outcomes.behind(table)
    runs: dict[tuple[str, int], Run] = {}
    rolling = None if expanding else window
    for name, forecaster in forecasters.items():
        is_chained = options.is_quick and isinstance(models[name], Forecaster)
        length = size * (_CHAINED if is_chained else 1)
        for i in range(0, len(origins), length):
            own = origins[i : i + length]
            runs[name, i] = Run(
                forecaster, outcomes, own, size, rolling, steps, level, options, unseen=unseen
            )
    runner = Runner.of(executor, checkpoint, random_seed, progressbar)
    # A group's runs stay here, and hand their series to the executor.
    divided = {
        key: replace(run, forecaster=run.forecaster.on(executor))
        for key, run in runs.items()
        if executor is not None and isinstance(run.forecaster, Divisible)
    }
    done = runner("Backtest", {key: run for key, run in runs.items() if key not in divided})
    done |= replace(runner, executor=None)("Backtest", divided)
    results = {key: done[key] for key in runs}
    made = _collect(outcomes.table, list(models), origins, steps, level, baseline, results)
    in_mean = list(dict.fromkeys(name for own in results.values() for name in own.regressors))
    return replace(made, known=tuple(what_a_test_knew(table, in_mean, origins[0])))


def _as_forecaster(model: Any, unseen: tuple[int, ...]) -> Any:
    if isinstance(model, Forecaster):
        return model
    return OnRecutDays(AtEveryOrigin(model), unseen) if unseen else AtEveryOrigin(model)


def _collect(
    table: Table,
    names: list[str],
    origins: tuple[int, ...],
    steps: tuple[int, ...],
    level: float,
    baseline: str,
    results: dict[tuple[str, int], Results],
) -> Backtest:
    times = table.times
    failed = [
        (name, times[o - 1], e) for (name, _), r in results.items() for o, e in r.failures.items()
    ]
    failures = pd.DataFrame(failed, columns=["model", "origin", "error"])
    notes = [f"{name}: {note}" for (name, _), result in results.items() for note in result.notes]
    for name, rows in failures.groupby("model", sort=False):
        _, origin, error = rows.iloc[0]
        notes.append(
            f"{name}: failed at {counted(len(rows), 'origin')}, first at {label(origin)}: {error}"
        )
    if len(failures) == len(names) * len(origins):
        raise InputError(f"no forecast could be made. {notes[-1]}")
    for note in dict.fromkeys(notes):
        warn(note)

    by_model = [[r.values for (own, _), r in results.items() if own == name] for name in names]
    values = np.stack([np.concatenate(parts, axis=1) for parts in by_model], axis=1)
    coords = {
        "model": names,
        "origin": as_index(times[np.array(origins) - 1]),
        "horizon": list(steps),
    }
    forecasts = labelled_each(dict(zip(FIELDS, values, strict=True)), table.domain, coords)
    rows = np.add.outer(origins, steps) - 1
    outcomes = taken(table.values, np.where(rows < len(table), rows, -1).ravel(), 0)
    del coords["model"]
    forecasts["outcome"] = labelled(outcomes.reshape(*rows.shape, -1), table.domain, coords)
    for name in WHOLE_CURVE:
        forecasts[name] = forecasts[name].max(position_dims(forecasts))
    forecasts = forecasts if has_days(table) else forecasts.drop_vars(PEAKS)
    return Backtest(forecasts, level, baseline, failures, tuple(dict.fromkeys(notes)))
