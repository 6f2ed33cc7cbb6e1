"""Finding series that are so alike that one search can choose a model for them all."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import cut_tree, linkage

from bayes_fdfm.data.curves import observed_rows, to_last_observed
from bayes_fdfm.data.ranges import bounds_of
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.data.table import regressor_names
from bayes_fdfm.data.transforms import is_safe

_LAGS = (1, 2, 7)
_LEADING = 3  # principal components


def representatives(tables: Mapping[str, xr.DataArray], most: int) -> dict[str, str]:
    """For each series, the most typical one of its cluster.

    There are about `most` clusters. Series that could not take the same model never share one.
    """
    if len(tables) <= most:
        return {name: name for name in tables}
    kinds = defaultdict(list)
    for name, table in tables.items():
        kinds[_kind(table)].append(name)
    chosen: dict[str, str] = {}
    for names in kinds.values():
        features = np.array([_features(tables[name]) for name in names])
        count = max(round(most * len(names) / len(tables)), 1)
        clusters = _clusters(features, count)
        for cluster in np.unique(clusters):
            members = np.flatnonzero(clusters == cluster)
            distances = np.linalg.norm(features[members] - features[members].mean(axis=0), axis=1)
            chosen |= {names[i]: names[members[distances.argmin()]] for i in members}
    return {name: chosen[name] for name in tables}


def _clusters(features: np.ndarray, count: int) -> np.ndarray:
    if len(features) <= count:
        return np.arange(len(features))
    return cut_tree(linkage(features, "ward"), count).ravel()


def _kind(table: xr.DataArray) -> tuple[object, ...]:
    """What limits the models that a series can take, with its length to a factor of two."""
    bounds = bounds_of(table) or (None, None)
    return (
        tuple(regressor_names(table)),
        table.sizes["grid"],
        int(observed_rows(table).sum()).bit_length(),
        tuple(limit is None for limit in bounds),
        tuple(is_safe(name, table) for name in ("log", "sqrt", "logit")),
    )


def _features(table: xr.DataArray) -> np.ndarray:
    """Its memory, how few shapes make it up, and how spiky it is: each from about 0 to 1."""
    values = pd.DataFrame(to_last_observed(table).to_numpy())
    centred = (values - values.mean()).fillna(0).to_numpy()
    memory = [lag_correlation(centred, lag) for lag in _LAGS]
    variances = np.linalg.svd(centred, compute_uv=False) ** 2
    shares = [variances[: k + 1].sum() / (variances.sum() or 1) for k in range(_LEADING)]
    changes = np.abs(np.diff(centred, axis=0))
    evenness = changes.mean() / (np.sqrt(np.mean(changes**2)) or 1)
    return np.nan_to_num([*memory, *shares, evenness])
