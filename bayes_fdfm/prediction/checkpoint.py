"""The filter's states near the end of the curves, so that a forecast need not filter the rest."""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.tails import FilterState


class Checkpoint(NamedTuple):
    """What each draw's filter knew at one time, from the curves before it."""

    time: int
    states: FilterState | None  # each array has a leading sample axis
    distances: np.ndarray  # (time,): each earlier curve's squared distance from its forecast
    fingerprint: np.ndarray  # of the first draw's run, which any change in those curves alters

    def state(self, draw: int) -> FilterState | None:
        return None if self.states is None else FilterState(*(x[draw] for x in self.states))

    def of_draws(self, kept: np.ndarray) -> "Checkpoint":
        if self.states is None:
            return self
        return self._replace(states=FilterState(*(x[kept] for x in self.states)))


BEGINNING = Checkpoint(0, None, np.empty(0), np.empty(0))
