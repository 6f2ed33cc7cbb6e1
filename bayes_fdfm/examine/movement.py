"""How much of the curves' movement each principal component carries, and whether it comes back.

No model enters, so these facts are the same whatever noise a model has.
"""

import numpy as np
import pandas as pd

from bayes_fdfm.examine.principal import principal_scores
from bayes_fdfm.examine.traits import Traits

_RESAMPLES = 200


def components(traits: Traits, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The ``share`` and ``stability`` of each of the first components, with 90% intervals.

    The movement is the curves less any season, or their changes if they wander. Component k's
    stability is the cosine of the widest angle between the spans of the first k in each half of the
    history. The intervals are from resampling blocks of curves within each half.
    """
    x = traits.seasonless[traits.curves.has_values]
    x = np.diff(x, axis=0) if traits.n_wandering else x
    x = x - x.mean(axis=0)
    scores = principal_scores(x, max(50, count))
    rest = np.sum(x**2, axis=1) - np.sum(scores**2, axis=1)
    scores = np.pad(scores, ((0, 0), (0, max(count - scores.shape[1], 0))))
    halves = np.array_split(np.arange(len(x)), 2)

    def facts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        both = np.r_[first, second]
        sizes = _axes(scores[both])[0]
        cosines = _axes(scores[first])[1].T @ _axes(scores[second])[1]
        least = [np.linalg.norm(cosines[:k, :k], -2) for k in range(1, count + 1)]
        return np.array([sizes[:count] / (sizes.sum() + rest[both].sum() + 1e-300), least])

    estimates = facts(*halves)
    resampled = [facts(*(_in_blocks(half, rng) for half in halves)) for _ in range(_RESAMPLES)]
    lower, upper = np.quantile(resampled, [0.05, 0.95], axis=0)
    # Resampling adds noise, which lowers a cosine, so an interval is made to reach its value.
    columns = {
        "": estimates,
        "_lower": np.fmin(lower, estimates),
        "_upper": np.fmax(upper, estimates),
    }
    named = {
        name + end: values[i].clip(0, 1)
        for i, name in enumerate(["share", "stability"])
        for end, values in columns.items()
    }
    return pd.DataFrame(named, pd.RangeIndex(1, count + 1, name="factor"))


def _axes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of squares along the principal axes, and those axes as columns; largest first."""
    centred = x - x.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    return sizes[::-1], axes[:, ::-1]


def _in_blocks(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    length = round(np.sqrt(len(rows)))
    starts = rng.integers(len(rows), size=(len(rows) // length + 1, 1))
    return rows[(starts + np.arange(length)).ravel()[: len(rows)] % len(rows)]
