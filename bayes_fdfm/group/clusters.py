"""Finding series that are so alike that one search can choose a model for them all."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, linkage

from bayes_fdfm.scales.ranges import bounds_of
from bayes_fdfm.scales.transforms import is_safe
from bayes_fdfm.table.geometry import lag_correlation
from bayes_fdfm.table.table import Table

_LAGS = (1, 2, 7)
_LEADING = 3  # principal components


def representatives(tables: Mapping[str, Table], most: int) -> dict[str, str]:
    """The most typical series of each series' cluster, by name.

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


def _kind(table: Table) -> tuple[object, ...]:
    """What limits the models that a series can take, with its length to a factor of two."""
    bounds = bounds_of(table) or (None, None)
    return (
        tuple(table.regressors),
        len(table.domain),
        int(table.has_values.sum()).bit_length(),
        tuple(limit is None for limit in bounds),
        tuple(is_safe(name, table) for name in ("log", "sqrt", "logit")),
    )


def _features(table: Table) -> np.ndarray:
    """A series' autocorrelations, leading variance shares and spikiness, each from about 0 to 1."""
    values = pd.DataFrame(table.to_last_value().values)
    centred = (values - values.mean()).fillna(0).to_numpy()
    memory = [lag_correlation(centred, lag) for lag in _LAGS]
    variances = np.linalg.svd(centred, compute_uv=False) ** 2
    shares = [variances[: k + 1].sum() / (variances.sum() or 1) for k in range(_LEADING)]
    changes = np.abs(np.diff(centred, axis=0))
    evenness = changes.mean() / (np.sqrt(np.mean(changes**2)) or 1)
    return np.nan_to_num([*memory, *shares, evenness])
