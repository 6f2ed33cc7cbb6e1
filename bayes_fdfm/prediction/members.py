"""The futures that regressors may have, and which one each path of a forecast takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class Members:
    """The members of an ensemble of regressors, over the rows of one forecast.

    Attributes
    ----------
    regressors : dict of (member, row, cell) arrays
        One with a value for each curve has a single cell.
    order : (path,) array, optional
        Each path's member, once the number of paths is settled.
    """

    regressors: Mapping[str, np.ndarray]
    order: np.ndarray | None = None

    @property
    def count(self) -> int:
        return len(next(iter(self.regressors.values())))

    @property
    def n_rows(self) -> int:
        return next(iter(self.regressors.values())).shape[1]

    def only(self, chosen: np.ndarray) -> "Members":
        """Some of the members."""
        return Members({name: x[chosen] for name, x in self.regressors.items()})

    def for_paths(self, n_paths: int) -> "Members":
        """The members, shared evenly among so many paths. An antithetic pair has the same one."""
        if self.order is not None:
            return self
        turns = np.arange(n_paths) // (2 if n_paths >= 2 * self.count else 1)
        stride = max(self.count / n_paths, 1)
        return replace(self, order=(turns * stride).astype(int) % self.count)

    def of_paths(self, n_paths: int) -> np.ndarray:
        """(path,): their members. Any more paths than were settled are to be thinned evenly."""
        order = np.asarray(self.for_paths(n_paths).order)
        return order[(np.arange(1, n_paths + 1) * len(order) - 1) // n_paths]

    def taken(self, paths: slice | np.ndarray) -> "Members":
        """The members of some of the settled paths."""
        return replace(self, order=np.asarray(self.order)[paths])

    def in_cells(self, cells: slice) -> "Members":
        """The members of one series."""
        own = {k: x[..., cells] if x.shape[2] > 1 else x for k, x in self.regressors.items()}
        return replace(self, regressors=own)

    def mapped(self, function: Callable[[Table], Table], like: Table) -> "Members":
        """The members after a change that treats each row of a table `like` this by itself."""
        rows = np.tile(np.arange(len(like)), self.count)
        stacked = {k: x.reshape(len(rows), -1) for k, x in self.regressors.items()}
        stacked = {k: x if x.shape[1] > 1 else x[:, 0] for k, x in stacked.items()}
        changed = function(replace(like, regressors={})[rows].with_regressors(stacked)).regressors
        shape = self.count, len(like), -1
        return replace(self, regressors={k: x.reshape(shape) for k, x in changed.items()})

    def departures(self, future: Table) -> dict[str, np.ndarray]:
        """(member, row, cell): how far each regressor of these rows lies from the table's own."""
        found = {}
        for name in self.regressors.keys() & future.regressors.keys():
            own = future.regressors[name].reshape(len(future), -1)
            found[name] = np.nan_to_num(self.regressors[name][..., : own.shape[1]] - own)
        return found
