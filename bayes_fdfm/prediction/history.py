"""The past curves, taken apart into what each factor's shocks did (a historical decomposition)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.moments import shocks_of
from bayes_fdfm.prediction.paths import antithetic

OTHER_SOURCES = ("start", "mean", "noise")


class History(NamedTuple):
    """A batch, and for each draw the states (sample, source, time, state) that each source made.

    The sources are each factor's shocks, and then where the factors stood at the first curve.
    """

    batch: Batch
    states: np.ndarray
    values: np.ndarray  # (time, grid), on the model's scale
    shift: np.ndarray  # what any lasting change of level has added to them

    @classmethod
    def drawn(cls, batch: Batch, order: Sequence[int], rng: np.random.Generator) -> "History":
        values = seen = batch.assembly.setting.curves.values
        if batch.observations.is_linearised or batch.shift is not None:
            given = batch.table.values
            with np.errstate(divide="ignore", invalid="ignore"):  # as for a count of zero
                seen = batch.transform.forward(given)
                shifted = (
                    seen
                    if batch.shift is None
                    else batch.transform.forward(batch.shift.applied(given, 0))
                )
            values = np.where(np.isfinite(shifted + values), shifted, np.nan)
        states = np.array([_by_source(batch.assembly, draw, order, rng) for draw in batch])
        return cls(batch, states, values, np.nan_to_num(values - seen))

    def curves(self, rows: slice) -> np.ndarray:
        """(sample, source, row, grid), with the `OTHER_SOURCES` last. They add up to the values."""
        assembly, parts = self.batch.assembly, []
        values, filled = self.values[rows], assembly.design["data"]["values"]
        for draw, states in zip(self.batch, self.states, strict=True):
            moves = states[:, rows] @ stacked_loadings(draw)
            mean = draw["mean_curve"] + (self.shift + filled - assembly.detrended(draw))[rows]
            parts.append([*moves, mean, values - mean - moves.sum(axis=0)])
        return np.array(parts)


def _by_source(
    assembly: Assembly, draw: Parameters, order: Sequence[int], rng: np.random.Generator
) -> np.ndarray:
    system, _ = assembly.system(draw)
    T, loaded = assembly.transitions(draw)[0][system.regime], shocks_of(assembly, draw, order)
    n, size, K = *loaded.shape[:2], assembly.n_series
    normals = antithetic(rng, (1, n, len(system.P1) + system.Z.shape[1]))
    states = system.draw(normals)[0, :, :size]
    added = states[1:, :, None] - T[:-1] @ states[:-1, :, None]
    shocks = np.linalg.pinv(loaded[1:]) @ added
    parts = np.zeros((n, size, K + 1))
    parts[0, :, K] = states[0]
    parts[1:, :, :K] = (loaded[1:] * shocks.mT).reshape(n - 1, size, -1, K).sum(axis=2)
    for t in range(1, n):
        parts[t] += T[t - 1] @ parts[t - 1]
    return parts.transpose(2, 0, 1)[..., : len(stacked_loadings(draw))]
