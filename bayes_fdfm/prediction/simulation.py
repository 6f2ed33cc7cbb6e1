"""Drawing a forecast from a batch: how many paths, and from how many of its draws."""

import numpy as np

from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.prediction import future, paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.prediction.completion import ready_to_draw
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.domain import Domain

_PATHS_OF_ONE_DRAW = 4000
_USUAL_PATHS = 1000  # or one for each draw, if there are more
_LEAST_PATHS = 200
_SHARING = 4


def simulate(
    batch: Batch,
    checkpoint: Checkpoint,
    rows: slice,
    wanted: Domain | None,
    noise: bool,
    n_paths: int | None,
    members: Members | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Paths of the curves, and of the factors and any series that join them, in these rows.

    The batch has no values after those.
    """
    steps = rows.stop - rows.start
    sharing = _paths_for_each_draw(batch, steps) if n_paths is None else 1
    n_paths = count_paths(n_paths, len(batch), steps, len(wanted or batch.table.domain))
    batch.warn_of_holidays(rows)
    absent = future.absent_cells(batch.table[rows], batch.model.mean.names(batch.fitted), wanted)
    batch = ready_to_draw(batch, checkpoint, rows, n_paths // sharing, n_paths, rng, members)
    stretch = paths.Stretch(paths.support(batch, rows).start, rows.stop, rows.stop)
    (states,) = paths.factor_stretches(batch, [stretch], n_paths, rng)
    values = paths.curve_paths(batch, states, rows, wanted, noise, rng)
    values[:, absent] = np.nan
    kept = slice(None) if len(values) == n_paths else np.arange(n_paths) * len(values) // n_paths
    series = np.dstack([paths.with_means(batch, states), paths.joined_paths(batch, states)])
    return values[kept], series[kept, -steps:]


def _paths_for_each_draw(batch: Batch, steps: int) -> int:
    """A draw of the parameters costs far more than a path, so paths share if they matter little.

    Their part of a forecast's variance is roughly the steps, plus ten, over the number of curves.
    """
    return _SHARING if (steps + 10) / batch.n_fitted <= 0.1 else 1


def count_paths(wanted: int | None, n_draws: int, steps: int, n_points: int) -> int:
    """How many paths to draw, from so many draws of the parameters; or `InputError`."""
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
