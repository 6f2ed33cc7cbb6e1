"""A group: series that each have a fit of their own, tied together by their past errors."""

import copy
import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, check_count, for_each_series, listing
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.parallel import job_seed, results_by_series, root_seed
from bayes_fdfm.prediction import linking
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Request, Reviser
from bayes_fdfm.results.forecast import Paths
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar import rows_of
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.several import Tables, apart, joined, series_name
from bayes_fdfm.table.table import Table

_PATHS, _LEAST_PATHS = 1000, 200
_ROLLED_CELLS = 20_000_000  # of the paths that a backtest holds at once


class Linked(NamedTuple):
    """A fit, and the recent one-step errors that tie its forecasts to those of others."""

    fit: Fitted
    errors: Table

    @classmethod
    def of(cls, fit: Fitted) -> "Linked":
        return cls(fit, fit.errors(linking.MOST_ERRORS))

    def paths(self, request: Request, past: Table, name: str, root: int) -> Paths:
        """The series' paths, which go with those of any other that has the same `root` seed."""
        # With one seed for all, like series have like simulation errors, which cancel in a spread.
        made = self.fit.paths(request, np.random.default_rng(root))
        return made._replace(draws=tied(made.draws, made.domain, request.members, past, name, root))

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        past: Table,
        name: str,
        root: int,
    ) -> list[np.ndarray]:
        """The series' `Fitted.rolling` paths, which go with those of the others likewise."""
        made = self.fit.rolled(
            later, futures, members, n_paths, np.random.default_rng([root, futures[0].start])
        )
        return [
            tied(draws, later.domain, own, past, name, root + rows.start)
            for rows, own, draws in zip(futures, members, made, strict=True)
        ]

    def refitted(self, table: Table, sampling: Sampling, seed: list[int]) -> "Linked | str":
        """A new fit of the series; or why there is none."""
        try:
            return copy.deepcopy(
                self.of(self.fit.refitted(table, sampling, np.random.default_rng(seed)))
            )
        except InputError as error:
            return str(error)

    def contents(self) -> Contents:
        own = self.fit.contents()
        return own._replace(tables=own.tables | {"errors": self.errors})


def tied(
    draws: np.ndarray, cells: Domain, members: Members | None, past: Table, name: str, root: int
) -> np.ndarray:
    """One series' paths, reordered by its `past` scores in the nearest cells.

    Each keeps what its member adds, so that the series also share their regressors.
    """
    near, weights = past.domain.neighbours(cells)
    nearest = np.take_along_axis(near, weights.argmax(axis=0)[None], 0)[0]
    rng = np.random.default_rng(job_seed(root, name))
    if members is None:
        return linking.linked(rng.permutation(draws), past.values[:, nearest], root)
    table = pd.DataFrame(draws.reshape(len(draws), -1))
    means = table.groupby(members.of_paths(len(draws))).transform("mean").to_numpy()
    means = means.reshape(draws.shape)
    moved = means + linking.linked(rng.permutation(draws - means), past.values[:, nearest], root)
    np.put_along_axis(moved, moved.argsort(axis=0), np.sort(draws, axis=0), 0)
    return moved


@dataclass(frozen=True, eq=False, repr=False)
class GroupFit(Fitted):
    """The fits of several related series, as one. ``fit["coast"]`` is the fit of one series.

    A scenario for one series does not move the others, and neither does its news.

    Attributes
    ----------
    failures : dict
        By name, why each series that is left out could not be fitted.
    """

    links: dict[str, Linked]
    failures: dict[str, str]
    executor: Executor | None = field(default=None, kw_only=True)  # for tests on past curves

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", joined(self._tables()))

    def _tables(self) -> dict[str, Table]:
        return {name: link.fit.table for name, link in self.links.items()}

    @property
    def series(self) -> list[str]:
        """The name of each series that was fitted, in order."""
        return self.table.domain.series

    def __getitem__(self, key: Hashable) -> Any:
        return self.links[self._checked(key)].fit

    def _checked(self, key: Hashable) -> str:
        name = series_name(key)
        if name in self.failures:
            raise InputError(f"series {name!r} could not be fitted: {self.failures[name]}")
        check_choice("series", name, self.series)
        return name

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    @property
    def parts(self) -> dict[str, Fitted]:
        return {f"series {name!r}": link.fit for name, link in self.links.items()}

    def leaves_for(self, series: str) -> list[Any]:
        return self.links[series].fit.leaves

    @property
    def unfitted(self) -> dict[str, str]:
        return self.failures

    @property
    def set_aside(self) -> pd.DataFrame:
        return by_series_name({name: link.fit.set_aside for name, link in self.links.items()})

    def on(self, executor: Executor | None) -> Self:
        return replace(self, executor=executor)

    def errors(self, n_latest: int) -> Table:
        raise InputError("stacking scores each member as one model, and a group is several")

    def steps_covered(self, future: Table) -> int:
        each = apart(future, from_first_value=False)
        return min(self.links[name].fit.steps_covered(own) for name, own in each.items())

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        each = self._linked_paths(self._requests(request), rng, request.executor)
        scenarios = [made.scenario for made in each.values() if made.scenario]
        return Paths(
            np.concatenate([made.draws for made in each.values()], axis=2),
            request.wanted or self.table.domain,
            joined({name: made.history for name, made in each.items()}),
            scenario=min(scenarios, key=lambda scenario: scenario[1], default=None),
        )

    def _requests(self, request: Request) -> dict[str, Request]:
        """Each series' share of a request."""
        future, wanted = request.future, request.wanted
        room = limits.JOINT_CELLS // (len(future) * len(wanted or future.domain))
        n_paths = request.n_paths
        n_paths = int(np.clip(room, _LEAST_PATHS, _PATHS)) if n_paths is None else n_paths
        if check_count("n_paths", n_paths, 2) > room:
            raise InputError(
                f"{n_paths:,} paths of {len(future):,} curves for {len(self):,} series are above "
                f"the limit of {limits.JOINT_CELLS:,} values; ask for fewer with n_paths="
            )
        return {
            name: request._replace(
                future=own,
                wanted=wanted and wanted.by_series[name][1],
                n_paths=n_paths,
                members=self._members_of(name, request.members),
                executor=None,
            )
            for name, own in apart(future, from_first_value=False).items()
        }

    def _members_of(self, name: str, members: Members | None) -> Members | None:
        return members and members.in_cells(self.table.domain.by_series[name][0])

    def _linked_paths(
        self, requests: Mapping[str, Request], rng: np.random.Generator, executor: Executor | None
    ) -> dict[str, Paths]:
        root = root_seed(rng)
        tasks = {
            name: partial(self.links[name].paths, request, self._past[name], name, root)
            for name, request in requests.items()
        }
        return results_by_series(tasks, executor or self.executor)

    @cached_property
    def _past(self) -> dict[str, Table]:
        """Each series' `linking.past_scores`, at the same times."""
        times = max((link.errors for link in self.links.values()), key=len).times
        errors = {
            k: x.errors.at(times, rows_of(x.errors.times, times)) for k, x in self.links.items()
        }
        scores = linking.past_scores({name: own.values for name, own in errors.items()})
        return {name: own.with_values(scores[name]) for name, own in errors.items()}

    def central(self, request: Request) -> np.ndarray:
        each = apart(request.future, from_first_value=False)
        return np.hstack(
            [self[name].central(request._replace(future=x)) for name, x in each.items()]
        )

    def reviser(self, future: Table) -> Reviser:
        tables, cells = apart(future, from_first_value=False), future.domain.by_series
        each = {name: self[name].reviser(own) for name, own in tables.items()}
        return lambda values: np.dstack(
            [after(values[:, cells[k][0]]) for k, after in each.items()]
        )

    def given(self, table: Table) -> Self:
        return replace(self, links=self._links_given(self._shares(table)))

    def _links_given(self, tables: Tables) -> dict[str, Linked]:
        def updated(name: str) -> Linked:
            return self.links[name]._replace(fit=self.links[name].fit.given(tables[name]))

        return for_each_series(updated, self.links)

    def _shares(self, table: Table) -> dict[str, Table]:
        """Each series' rows of a table that has all the group's times, and perhaps more."""
        each = apart(table, from_first_value=False)
        n = len(self.table)
        return {name: each[name][n - len(own) :] for name, own in self._tables().items()}

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        tables = self._shares(whole)
        parts = for_each_series(
            lambda name: self.links[name].fit.explained(tables[name], horizon, in_users_units),
            tables,
        )
        return Decomposition.side_by_side(list(parts.values()))

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        tables = apart(later, from_first_value=False)
        root = root_seed(rng)
        longest = max(rows.stop - rows.start for rows in futures)
        size = max(_ROLLED_CELLS // (n_paths * longest * len(later.domain)), 1)
        for start in range(0, len(futures), size):
            runs, every = futures[start : start + size], members[start : start + size]
            own_members = {k: [self._members_of(k, x) for x in every] for k in self.links}
            tasks = {
                k: partial(
                    link.rolled, tables[k], runs, own_members[k], n_paths, self._past[k], k, root
                )
                for k, link in self.links.items()
            }
            each = results_by_series(tasks, self.executor)
            for i, rows in enumerate(runs):
                draws = np.full((n_paths, *later[rows].shape), np.nan)
                for name, own in each.items():
                    draws[..., later.domain.by_series[name][0]] = own[i]
                yield draws

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        return GroupFit(*self._links_refitted(apart(table), sampling, rng), executor=self.executor)

    def _links_refitted(
        self, tables: Tables, sampling: Sampling, rng: np.random.Generator
    ) -> tuple[dict[str, Linked], dict[str, str]]:
        """The new fits, and why the others failed. It refuses if all did."""
        root = root_seed(rng)
        tasks = {
            name: partial(link.refitted, tables[name], sampling, job_seed(root, name))
            for name, link in self.links.items()
        }
        each = results_by_series(tasks, self.executor)
        links = {name: own for name, own in each.items() if isinstance(own, Linked)}
        failures = {name: own for name, own in each.items() if isinstance(own, str)}
        if not links:
            raise InputError(next(iter(failures.values())))
        return links, failures

    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        fits = {name: link.fit.renewed(sampling, rng) for name, link in self.links.items()}
        new = {
            k: Linked.of(fit) for k, fit in fits.items() if fit.leaves != self.links[k].fit.leaves
        }
        return replace(self, links=self.links | new)

    def contents(self) -> Contents:
        names = {"series": json.dumps(list(self.links)), "failures": json.dumps(self.failures)}
        return Contents(
            {"kind": "group", **names}, {}, {}, [x.contents() for x in self.links.values()]
        )

    def __repr__(self) -> str:
        head = f"<GroupFit of {len(self)} series: {listing(self)}>"
        return "\n".join([head, *(f"{name} failed: {why}" for name, why in self.failures.items())])


def by_series_name(set_aside: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Several series' false readings in one table, with each position after its series' name."""
    named = [
        own.assign(position=[", ".join(filter(None, [name, x])) for x in own["position"]])
        for name, own in set_aside.items()
    ]
    return pd.concat([own for own in named if len(own)] or named[:1], ignore_index=True)
