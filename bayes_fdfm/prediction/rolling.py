"""Forecasts from many origins with the same parameters, mostly by one pass of the filter."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat

import numpy as np

from bayes_fdfm.defaults import screening
from bayes_fdfm.parallel import job_seed, root_seed
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.future import check_regressors
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.observing import observing, recounted_origins, shifted_origins, taking
from bayes_fdfm.prediction.paths import rolling_paths
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.table import Table

Observer = Callable[[Batch, Table], Batch]
_PATHS_OF_A_DRAW = 4


def from_origins(
    batch: Batch,
    table: Table,
    futures: Sequence[slice],
    members: Sequence[Members | None],
    n_paths: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """(path, row, cell) for each run of the table's rows, as an update to its start would give."""
    for rows in futures:
        check_regressors(table[rows], batch.model.mean.names(batch.fitted))
    root = root_seed(rng)
    thin = batch.thinned(math.ceil(n_paths / _PATHS_OF_A_DRAW))

    def in_one_pass(which: slice, given: Observer, seed: Seed) -> Iterator[np.ndarray]:
        runs = futures[which]
        known = table[: max(rows.stop for rows in runs)].up_to(runs[-1].start)
        ahead = given(thin, screening(batch.model, known, batch.fitted).applied())
        ahead.warn_of_holidays(slice(None))
        return rolling_paths(ahead, runs, members[which], n_paths, np.random.default_rng(seed))

    is_apart = _need_own_pass(batch, table, [rows.start for rows in futures])
    shared = repeat(None) if is_apart.all() else in_one_pass(slice(None), taking, rng)
    for i, (paths, needs_own) in enumerate(zip(shared, is_apart, strict=False)):
        if needs_own or paths is None:
            (paths,) = in_one_pass(slice(i, i + 1), observing, job_seed(root, futures[i].start))
        yield paths[np.arange(n_paths) * len(paths) // n_paths]


def _need_own_pass(batch: Batch, table: Table, origins: list[int]) -> np.ndarray:
    """Whether, at each origin, a fit would see the past otherwise than it does at the last."""
    # A linearisation has all the curves in view.
    if len(origins) == 1 or batch.observations.is_linearised:
        return np.ones(len(origins), bool)
    found = screening(batch.model, table[: origins[-1]], batch.fitted)
    sound = found.applied()
    is_apart = found.unsettled() | shifted_origins(batch, sound) | recounted_origins(batch, sound)
    return is_apart[origins]
