"""From a batch to a `Forecast`: how many paths to draw, and their labels."""

import numpy as np
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.domain import Domain
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.prediction import future, paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.prediction.completion import ready_to_draw
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.forecast import Forecast

_PATHS_OF_ONE_DRAW = 4000
_USUAL_PATHS = 1000  # or one for each draw, if there are more
_LEAST_PATHS = 200
_SHARING = 4


def simulate(
    batch: Batch,
    checkpoint: Checkpoint,
    rows: slice,
    history: xr.DataArray,
    wanted: Domain | None,
    noise: bool,
    n_paths: int | None,
    rng: np.random.Generator,
) -> Forecast:
    """Paths of these rows, after which the batch has no values."""
    steps = rows.stop - rows.start
    grid = grid_at(history, wanted)
    positions = None if wanted is None else wanted.grid
    sharing = _paths_for_each_draw(batch, steps) if n_paths is None else 1
    n_paths = _count_paths(n_paths, len(batch), steps, len(grid))
    batch.warn_of_holidays(rows)
    absent = future.absent_cells(batch, rows, positions)
    batch = ready_to_draw(batch, checkpoint, rows, n_paths // sharing, n_paths, rng)
    stretch = paths.Stretch(paths.support(batch, rows).start, rows.stop, rows.stop)
    (states,) = paths.factor_stretches(batch, [stretch], n_paths, rng, mirrored=sharing == 1)
    values = paths.curve_paths(batch, states, rows, positions, noise, rng)
    values[:, absent] = np.nan
    kept = slice(None) if len(values) == n_paths else np.arange(n_paths) * len(values) // n_paths
    time = {"time": batch.curves.indexes["time"][rows]}
    draws = xr.DataArray(values[kept], time | {"grid": grid}, ("sample", *DIMS), history.name)
    labels = time | {"factor": 1 + np.arange(batch.model.n_factors)}
    factors = paths.with_means(batch, states)[kept, -steps:]
    mean = draws.mean("sample", skipna=False, keep_attrs=True)
    return Forecast(mean, draws, history, xr.DataArray(factors, labels, ("sample", *labels)))


def grid_at(curves: xr.DataArray, wanted: Domain | None) -> xr.DataArray:
    """The curves' own grid, or the one that is wanted."""
    if wanted is None:
        return curves["grid"]
    return xr.DataArray(wanted.grid, dims="grid", attrs=wanted.attrs)


def _paths_for_each_draw(batch: Batch, steps: int) -> int:
    """A draw of the parameters costs far more than a path, so paths share if they matter little.

    Their part of a forecast's variance is roughly the steps, plus ten, over the number of curves.
    """
    return _SHARING if (steps + 10) / batch.n_fitted <= 0.1 else 1


def _count_paths(wanted: int | None, n_draws: int, steps: int, n_points: int) -> int:
    room = limits.CELLS // (steps * n_points)
    if wanted is None:
        usual = _PATHS_OF_ONE_DRAW if n_draws == 1 else max(n_draws, _USUAL_PATHS)
        wanted = max(min(usual, room), _LEAST_PATHS)
    if check_count("n_paths", wanted, 2) > room:
        raise InputError(
            f"{wanted:,} paths of {steps:,} curves at {n_points:,} positions are above the limit "
            f"of {limits.CELLS:,} values; ask for fewer with n_paths= or {Option('grid')}"
        )
    return wanted
