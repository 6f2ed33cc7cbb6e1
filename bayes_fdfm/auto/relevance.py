"""Which regressors the curves move with, by a test that needs no fit."""

import numpy as np
import pandas as pd

from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.table.calendar import seasons

_CELLS = 24  # evenly spaced, that stand for the rest
# Leaving out a real effect costs far more than keeping a false one, so this lets one in ten pass.
_CLEAR = 3.5  # the mean of the cells' squared t statistics
_ENOUGH_CURVES = 120  # fewer seldom show a real effect clearly, so the bar falls in proportion


def relevant_regressors(traits: Traits) -> tuple[str, ...]:
    """Those whose changes, or those of their squares, tell of the curves' beyond the others'."""
    curves = traits.curves
    cells = np.unique(np.linspace(0, curves.shape[1] - 1, _CELLS).astype(int))
    phases = seasons(curves.times, traits.season)

    def changes(table: np.ndarray) -> np.ndarray:
        """(cell, time), less the average of each phase of any season; zero where unknown."""
        steps = pd.DataFrame(np.broadcast_to(table, curves.shape)[:, cells]).diff()
        return (steps - steps.groupby(phases).transform("mean")).fillna(0).to_numpy().T

    ours = changes(np.where(curves.observed, traits.seasonless, np.nan))
    tables = {k: x.astype(float).reshape(len(x), -1) for k, x in curves.regressors.items()}
    theirs = {
        name: np.dstack([changes(x), changes((x - np.nanmedian(x)) ** 2)])
        for name, x in tables.items()
    }

    bar = _CLEAR * min(curves.has_values.sum() / _ENOUGH_CURVES, 1)

    def is_relevant(name: str) -> bool:
        others = np.dstack([0 * ours, *(x for other, x in theirs.items() if other != name)])
        others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-300
        both = np.dstack([ours, theirs[name]])
        left = both - others @ (np.linalg.pinv(others, rcond=1e-6) @ both)
        tamed = np.sign(left) * np.sqrt(np.abs(left))  # or a few large changes would decide
        scores = tamed[..., :1] * tamed[..., 1:]
        # The changes of a curve that does not wander undo each other, which makes pairs alike.
        variances = np.sum((scores[:, 1:] + scores[:, :-1]) ** 2, axis=1) / 2
        squares = scores.sum(axis=1) ** 2 / (variances + 1e-300)
        # The test is blind to two regressors that are nearly the same, so those are kept.
        is_copy = np.linalg.norm(left[..., 1]) < 0.1 * np.linalg.norm(both[..., 1])
        return bool(is_copy or squares.mean(axis=0).max() > bar)

    return tuple(filter(is_relevant, tables))
