"""Making a checkpoint, and telling whether it holds for other curves."""

import numpy as np

from bayes_fdfm.components.tails import FilterState
from bayes_fdfm.inference.window import Window
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.prediction.paths import support

LEAST_WORK = 40_000  # curves × (states² + positions). With less, a checkpoint saves little.
_MOST_CELLS = 20_000_000  # in all the draws' covariances
_MOST_BEHIND = 16  # curves by which a checkpoint may trail before it is moved up
_DISTANCE_DRAWS = 50


def latest_checkpoint(batch: Batch, earlier: Checkpoint) -> Checkpoint:
    """One from which the last curve can be completed, and later ones forecast."""
    assembly = batch.assembly
    last = int(np.flatnonzero(assembly.setting.counts)[-1])
    time = int(support(batch, slice(last, last + 1), last).start)
    n_cells = len(assembly.design["state"]["shift"]) ** 2
    is_short = time * (n_cells + len(assembly.setting.grid)) <= LEAST_WORK
    # Each new curve moves the linearisation of the earlier ones.
    if is_short or len(batch) * n_cells > _MOST_CELLS or assembly.observations.is_linearised:
        return BEGINNING
    batch = resumed(batch, earlier, time)
    start = batch.checkpoint
    if start.time and time - start.time < _MOST_BEHIND:
        return start
    window = Window(assembly, slice(start.time, time + 1))
    each = [window.last_state(draw, start.state(s)) for s, draw in enumerate(batch)]
    states = FilterState(*map(np.array, zip(*each, strict=True)))
    return Checkpoint(time, states, distances(batch)[:time], _fingerprint(batch, time))


def resumed(batch: Batch, checkpoint: Checkpoint, first: int) -> Batch:
    """The batch, for questions about times from `first` on: with the checkpoint, if that holds."""
    if checkpoint.states is None or len(checkpoint.states.mean) != len(batch):
        return batch
    if checkpoint.time > first or not batch.assembly.setting.counts[checkpoint.time :].any():
        return batch
    width = batch.assembly.noise.width(batch.assembly.setting.observed)
    width += len(batch.model.dynamics.joined)
    if checkpoint.states.discounted.shape[1] != width:
        return batch  # positions that move have given the filter more columns
    found = _fingerprint(batch, checkpoint.time)
    if found.shape != checkpoint.fingerprint.shape:
        return batch
    holds = np.allclose(found, checkpoint.fingerprint, rtol=1e-9, atol=1e-9)
    return batch.starting_at(checkpoint) if holds else batch


def distances(batch: Batch) -> np.ndarray:
    """(time,): each curve's squared distance from its forecast, averaged over some draws."""
    later = [
        filtered.squared_distances(filtered.log_scales[:-1].max(axis=1))
        for _, (filtered, _) in batch.thinned(_DISTANCE_DRAWS).filtered()
    ]
    return np.concatenate([batch.checkpoint.distances, np.mean(later, axis=0)])


def _fingerprint(batch: Batch, time: int) -> np.ndarray:
    """The first draw's standardised state at this time, and its distances on the way there.

    The state shows a change in its own layout. The distances show one in a curve long forgotten.
    """
    (draw,) = batch.thinned(1)
    window = Window(batch.assembly, slice(0, time + 1))
    state = window.last_state(draw, None)
    sds = np.sqrt(np.diag(state.covariance).clip(1e-300))
    distance = window.resumed(draw, None).filtered.system.one_step()[0][:time]
    return np.concatenate([state.mean / sds, np.log(sds), distance])
