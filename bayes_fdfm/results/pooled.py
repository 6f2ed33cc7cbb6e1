"""A pool: several fits of one table, as one."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_fdfm.errors import check_count
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.prediction.stacking import N_SCORED, stacked_weights
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Request, Reviser
from bayes_fdfm.results.forecast import Paths
from bayes_fdfm.table.table import Table

_PATHS = 2000


def shares(weights: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers in these proportions that add up to the total."""
    return np.diff(np.rint(np.cumsum(weights) / weights.sum() * total), prepend=0).astype(int)


def _shared_out(members: Members | None, counts: np.ndarray) -> list[Members | None]:
    """The regressors of each fit's run of the paths. One that has no path still draws two."""
    settled = members and members.for_paths(n_paths := counts.sum())
    return [
        settled and settled.taken((stop - count + np.arange(max(count, 2))) % n_paths)
        for stop, count in zip(np.cumsum(counts), counts, strict=True)
    ]


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(Fitted):
    """A mixture of fits: each of a forecast's paths comes whole from one of them.

    An update or a scenario leaves the weights alone. The leading member is the heaviest that has
    factors. It judges a scenario, and supplies whatever only one model has, such as ``model``,
    ``summary()`` and ``idata``. A forecast without noise comes from the members with factors.

    Attributes
    ----------
    members : tuple of fits
        In the order of `Ensemble.members`.
    weights : array
    windows : tuple
        How many of the latest curves each is fitted to; None for all.
    """

    members: tuple[Fitted, ...]
    weights: np.ndarray
    windows: tuple[int | None, ...]
    stacked_for: int | None = None  # the horizon, if the weights were learned

    @classmethod
    def of(
        cls, members: Sequence[Fitted], windows: Sequence[int | None], stacked_for: int | None
    ) -> Self:
        """The pool with equal weights, or with those that suit forecasts to this horizon."""
        weights = np.full(len(members), 1 / len(members))
        if stacked_for and len(members) > 1:
            weights = stacked_weights([fit.errors(N_SCORED) for fit in members], stacked_for)
        return cls(tuple(members), weights, tuple(windows), stacked_for)

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", max((fit.table for fit in self.members), key=len))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "members" not in vars(self):
            raise AttributeError(name)
        return getattr(self.members[self._order[0]], name)

    @property
    def parts(self) -> dict[str, Fitted]:
        return {f"member {i + 1}": self.members[i] for i in self._order}

    @property
    def _order(self) -> np.ndarray:
        """The members with factors and then the others, each kind from the heaviest down."""
        return np.lexsort(np.array([-self.weights, [not fit.leaves for fit in self.members]]))

    def named(self, names: Sequence[str]) -> Self:
        """The same pool, with its leading member's factors `Estimate.named`."""
        return self._with_leader(self.__getattr__("named")(names))

    def rotated(self, shapes: Any) -> Self:
        """The same pool, with its leading member's factors `Estimate.rotated`."""
        return self._with_leader(self.__getattr__("rotated")(shapes))

    def _with_leader(self, leader: Fitted) -> Self:
        members = list(self.members)
        members[self._order[0]] = leader
        return replace(self, members=tuple(members))

    def n_usable(self, later: Table) -> int:
        return min(fit.n_usable(later) for fit in self.members)

    def errors(self, n_latest: int) -> Table:
        return self.members[self.weights.argmax()].errors(n_latest)

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        n_paths = _PATHS if request.n_paths is None else check_count("n_paths", request.n_paths, 2)
        order = [
            i for i in self._order if request.noise or self.members[i].leaves or not self.leaves
        ]
        counts = shares(self.weights[order], n_paths)
        parts = _shared_out(request.members, counts)
        each = [
            self.members[i].paths(request._replace(n_paths=max(count, 2), members=own), rng)
            for i, count, own in zip(order, counts, parts, strict=True)
        ]
        return each[0]._replace(
            draws=np.concatenate([x.draws[:count] for x, count in zip(each, counts, strict=True)]),
            history=max((made.history for made in each), key=len),
            factors=None if len(each) > 1 else each[0].factors,
            joined={
                name: np.concatenate(
                    [x.joined[name][:n] for x, n in zip(each, counts, strict=True)]
                )
                for name in each[0].joined
                if all(name in x.joined for x in each)
            },
        )

    def central(self, request: Request) -> np.ndarray:
        return self._averaged([fit.central(request) for fit in self.members])

    def reviser(self, future: Table) -> Reviser:
        each = [fit.reviser(future) for fit in self.members]
        return lambda values: self._averaged([after(values) for after in each])

    def _averaged(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """The weighted geometric mean of the members' values, among those that have each."""
        logs = np.log(values)
        weights = np.tensordot(self.weights, ~np.isnan(logs), 1)
        total = np.tensordot(self.weights, np.nan_to_num(logs), 1)
        return np.exp(total / np.where(weights > 0, weights, np.nan))

    def given(self, table: Table) -> Self:
        members = (fit.given(self._share(table, fit)) for fit in self.members)
        return replace(self, members=tuple(members))

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        parts = [
            fit.explained(self._share(whole, fit), horizon, in_users_units) for fit in self.members
        ]
        return Decomposition.mixed(parts, self.weights)

    def _share(self, table: Table, member: Fitted) -> Table:
        """The rows from the start of a member's window."""
        return table[len(self.table) - len(member.table) :]

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        counts = shares(self.weights, n_paths)
        parts = zip(*(_shared_out(own, counts) for own in members), strict=True)
        streams = [
            fit.rolled(later, futures, own, count, rng)
            for fit, count, own in zip(self.members, counts, parts, strict=True)
            if count
        ]
        return map(np.concatenate, zip(*streams, strict=True))

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        members = (
            fit.refitted(table.latest(window), sampling, rng)
            for fit, window in zip(self.members, self.windows, strict=True)
        )
        if self.stacked_for:
            return self.of(list(members), self.windows, self.stacked_for)
        return replace(self, members=tuple(members))

    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        members = (fit.renewed(sampling, rng) for fit in self.members)
        return replace(self, members=tuple(members))

    def contents(self) -> Contents:
        fields = self.weights.tolist(), self.windows, self.stacked_for
        about = dict(
            zip(("weights", "windows", "stacked_for"), map(json.dumps, fields), strict=True)
        )
        return Contents({"kind": "pool", **about}, {}, {}, [fit.contents() for fit in self.members])

    def __repr__(self) -> str:
        lines = (
            f"{weight:6.1%} {fit!r}" for weight, fit in zip(self.weights, self.members, strict=True)
        )
        return "\n".join([f"<EnsembleFit of {len(self.members)} fits>", *lines])
