"""A model's one-step CRPS on the later curves, by quick fits that have not seen them."""

from itertools import pairwise

import numpy as np
import xarray as xr

from bayes_fdfm.data.aliases import Seed
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.table import Table
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.paths import rolling_paths

_MOST_SCORED = 360
_REFITS = 3
_SAMPLING = Sampling(draws=100, sampler="quick", progressbar=False)
_PATHS = 1000


def scored_rows(curves: xr.DataArray) -> np.ndarray:
    """The later half of the curves that are not empty, up to `_MOST_SCORED`."""
    rows = np.flatnonzero(observed_rows(curves))
    return rows[len(rows) - min(len(rows) // 2, _MOST_SCORED) :]


def one_step_crps(model: FDFM, curves: xr.DataArray, seed: Seed) -> np.ndarray:
    """For each of the `scored_rows`, averaged over the grid. A panel's columns count in their sds.

    The rows are taken in a few runs, each forecast by a fit to all the curves before the run.
    """
    rng = np.random.default_rng(seed)
    values = curves.to_numpy()
    sizes = Table.of(curves).domain.unit_sizes(curves.to_pandas().std(ddof=0).to_numpy())
    sizes = np.where(sizes > 0, sizes, np.inf)
    rows = scored_rows(curves)
    edges = np.unique(np.linspace(0, len(rows), _REFITS + 1).astype(int))
    scores = []
    warm_start = None
    for run in (rows[start:stop] for start, stop in pairwise(edges)):
        refit = model.refit(curves[: run[0]], _SAMPLING, rng, warm_start)
        warm_start = refit.warm_start
        batch = refit.batches[0].on(curves[: run[-1] + 1])
        made = rolling_paths(batch, [slice(t, t + 1) for t in run], _PATHS, rng)
        for t, paths in zip(run, made, strict=True):
            scores.append(np.nanmean(crps(paths[:, 0], values[t]) / sizes))
    return np.array(scores)
