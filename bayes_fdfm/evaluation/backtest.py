"""Out-of-sample tests of forecasters."""

import operator
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical.baselines import RandomWalk
from bayes_fdfm.data import limits, several, stacks
from bayes_fdfm.data.aliases import Curves, Regressors, Seed
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.counts import as_rates
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.regressors import warn_unused
from bayes_fdfm.data.surfaces import by_cell, on_axes
from bayes_fdfm.data.zones import as_index, times_of
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level, counted, warn
from bayes_fdfm.evaluation.joint_origins import JointRun, with_total
from bayes_fdfm.evaluation.origins import FIELDS, WHOLE_CURVE, Bayesian, Method, Results, Run
from bayes_fdfm.evaluation.scores import score
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.output import writable_folder
from bayes_fdfm.parallel import root_seed, run_jobs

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
        last known curve's time. With several series, all have the dim ``series`` too, which ends
        with their "total" unless they are rates. A surface has its two axes in place of ``grid``.
    level : float
        Of the bands.
    baseline : str
    failures : DataFrame
        The model, origin and error of each forecast that could not be made.
    notes : tuple of str
    """

    forecasts: xr.Dataset
    level: float
    baseline: str
    failures: pd.DataFrame
    notes: tuple[str, ...]

    @cached_property
    def scores(self) -> xr.Dataset:
        """By (model, horizon, grid): ``n``, ``mean_error`` (outcome less forecast), ``rmse``,
        ``mae``, ``crps``, ``interval_score``, ``coverage``, ``simultaneous_coverage`` (no grid),
        ``skill`` (1 less the RMSE relative to the baseline's), and ``dm_statistic`` with
        ``dm_pvalue`` (Diebold-Mariano on squared errors; negative is better than the baseline).
        ``mae`` is the mean's and ``median_mae`` the median's; ``pinball`` averages 99 percentiles;
        and ``energy`` scores whole curves (no grid)."""
        return on_axes(score(by_cell(self.forecasts), self.level, self.baseline))

    def table(self) -> pd.DataFrame:
        """The same scores pooled over the grid, a row for each model and horizon."""
        pooled = score(by_cell(self.forecasts), self.level, self.baseline, pooled=True)
        return pooled.to_dataframe(
            [dim for dim in (SERIES, "model", "horizon") if dim in pooled.dims]
        )

    def sel(self, *, series: Any) -> "Backtest":
        """Of several series, the backtest of one, or of their "total"."""
        check_choice("series", several.series_name(series), self.forecasts.indexes.get(SERIES, []))
        own = self.forecasts.sel({SERIES: several.series_name(series)}, drop=True)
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
        return "\n".join([self.table().round(3).to_string(), *self.notes])


def backtest(
    curves: Curves,
    models: Mapping[str, Method],
    window: int | None = None,
    horizons: Iterable[int] = (1,),
    *,
    expanding: bool = False,
    n_origins: int | None = None,
    refit_every: int = 12,
    level: float = 0.9,
    baseline: str | None = None,
    regressors: Regressors = None,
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
        By name: an `FDFM`, an `Auto`, an `Ensemble`, a forecaster from `classical`
        (``classical.EM(model)`` for the EM fit), or any object whose
        ``fit(curves).forecast(horizon)`` returns a `Forecast`.
    window : int, optional
        How many periods each fit sees. By default, two thirds of the data.
    horizons : iterable of int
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
        These are taken to be known in advance.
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
    is_several = several.is_several(curves)
    if is_several:
        tables = stacks.as_tables(curves, regressors, exposures)
        curves = stacks.stacked(tables).transpose("time", ...)
    else:
        curves = as_rates(as_curves(curves, regressors), exposures)
    if (
        not isinstance(models, Mapping)
        or not models
        or not all(hasattr(m, "fit") for m in models.values())
    ):
        raise InputError("models must be a dict from names to forecasters, which have a fit method")
    if not is_several:
        _warn_unused(regressors, models, curves)
    walks = [name for name, model in models.items() if isinstance(model, RandomWalk)]
    baseline = (walks or list(models)[::-1])[0] if baseline is None else baseline
    check_choice("baseline", baseline, models)
    listed = horizons if isinstance(horizons, Iterable) else [horizons]
    steps = tuple(sorted({check_count("horizon", h, 1, limits.HORIZON) for h in listed}))
    window = check_count("window", 2 * len(curves) // 3 if window is None else window, 2)
    if not steps or window + steps[-1] > len(curves):
        raise InputError(
            f"{len(curves)} curves leave nothing to test with a window of {window} and horizons "
            f"{list(steps)}; shorten one of them"
        )
    origins = tuple(range(window, len(curves) - steps[0] + 1))
    origins = origins if n_origins is None else origins[-check_count("n_origins", n_origins) :]
    size = check_count("refit_every", refit_every)
    level = check_level(level)
    options = Sampling.suiting(window, progressbar=False, **sampling)
    runs: dict[tuple[str, int], Run] = {}
    rolling = None if expanding else window
    for name, model in models.items():
        length = size * (_CHAINED if options.is_quick and isinstance(model, Bayesian) else 1)
        for i in range(0, len(origins), length):
            own = origins[i : i + length]
            work = model, curves, own, size, rolling, steps, level, options
            runs[name, i] = JointRun(*work, sampling) if is_several else Run(*work)
    results = _finish(runs, checkpoint, executor, random_seed, progressbar)
    outcomes = with_total(curves) if is_several else curves
    return _collect(outcomes, list(models), origins, steps, level, baseline, results)


def _warn_unused(
    regressors: Regressors, models: Mapping[str, Method], curves: xr.DataArray
) -> None:
    specified = [getattr(model, "model", model) for model in models.values()]  # as in classical.EM
    used = [
        name for model in specified if isinstance(model, Bayesian) for name in model.uses(curves)
    ]
    warn_unused(regressors, used)


def _finish(
    runs: dict[tuple[str, int], Run],
    checkpoint: str | Path | None,
    executor: Executor | None,
    seed: Seed,
    progressbar: bool,
) -> dict[tuple[str, int], Results]:
    root = root_seed(seed)
    done = {}
    files = {}
    if checkpoint is not None:
        folder = writable_folder(checkpoint)
        files = {
            key: folder / f"{run.digest(seed is not None and root)}.npz"
            for key, run in runs.items()
        }
        done = {key: found for key, file in files.items() if (found := Results.load(file))}
    jobs = {key: (run, root) for key, run in runs.items() if key not in done}
    for key, result in run_jobs(operator.call, jobs, executor, "Backtest" if progressbar else None):
        done[key] = result
        if files and not result.failures:
            result.save(files[key])
    return {key: done[key] for key in runs}


def _collect(
    curves: xr.DataArray,
    names: list[str],
    origins: tuple[int, ...],
    steps: tuple[int, ...],
    level: float,
    baseline: str,
    results: dict[tuple[str, int], Results],
) -> Backtest:
    times = times_of(curves)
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
    dims = ("model", "origin", "horizon", *curves.dims[1:])
    padded = np.concatenate([curves, np.full((steps[-1], *curves.shape[1:]), np.nan)])
    forecasts = xr.Dataset(
        {field: (dims, value) for field, value in zip(FIELDS, values, strict=True)},
        {
            "model": names,
            "origin": as_index(times[np.array(origins) - 1]),
            "horizon": list(steps),
            **{str(dim): curves[dim] for dim in curves.dims[1:]},
        },
    )
    forecasts["outcome"] = (dims[1:], padded[np.add.outer(origins, steps) - 1])
    for name in WHOLE_CURVE:
        forecasts[name] = forecasts[name].isel(grid=0, drop=True)
    return Backtest(on_axes(forecasts), level, baseline, failures, tuple(dict.fromkeys(notes)))
