"""A group whose series follow a common curve, each with a departure from it that reverts."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayes_fdfm.components.observations import limits_of
from bayes_fdfm.components.pooling import averaged_regressors
from bayes_fdfm.errors import InputError, suppress_warnings
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Ahead
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.prediction.paths import antithetic
from bayes_fdfm.read.counts import with_next_exposures
from bayes_fdfm.read.future import with_empty_rows, with_stand_ins
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Request, Reviser, Revision
from bayes_fdfm.results.forecast import Paths
from bayes_fdfm.results.group import GroupFit, by_series_name
from bayes_fdfm.scales.closure import Closure
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.several import Tables, apart, joined, joined_domain, on_one_calendar
from bayes_fdfm.table.table import Table

COMMON = "(common curve)"  # its name among the fits
_SLOPE_BEYOND = 0.005  # the sd of a book's log ratio, for each year of age beyond its own


@dataclass(frozen=True, eq=False, repr=False)
class CommonFit(GroupFit):
    """A group whose fits are of the common curve, and of each series' departure from it.

    Attributes
    ----------
    split : CommonCurve
    sources : dict
        The table of each series behind the common curve, even of any whose own fit failed.
    """

    split: CommonCurve
    sources: dict[str, Table]

    def _tables(self) -> dict[str, Table]:
        return {name: table for name, table in self.sources.items() if name in self.links}

    def __getitem__(self, key: Hashable) -> "SeriesFit":
        return SeriesFit(self, self._checked(key))

    @property
    def parts(self) -> dict[str, Fitted]:
        departures = {f"the departure of {name!r}": self.links[name].fit for name in self}
        return {"the common curve": self.links[COMMON].fit} | departures

    def leaves_for(self, series: str) -> list[Any]:
        return [*self.links[COMMON].fit.leaves, *self.links[series].fit.leaves]

    @property
    def set_aside(self) -> pd.DataFrame:
        return by_series_name(
            {k: self.split.screening(k, x).to_frame() for k, x in self.sources.items()}
        )

    def steps_covered(self, future: Table) -> int:
        common = self.links[COMMON].fit
        return min(super().steps_covered(future), common.steps_covered(self._common_future(future)))

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        if request.future.observed.any():
            raise InputError(
                "with common=True, a series' value is the sum of two curves that are fitted apart, "
                "so neither can be conditioned on a scenario; fit the group without it"
            )
        requests = self._requests(request)
        tables = {COMMON: self.links[COMMON].fit.table} | self.sources
        shared = requests[self.series[0]]._replace(
            future=self._common_future(request.future),
            members=request.members and request.members.mapped(self._common_future, request.future),
        )
        each = {  # each with its own cells too, such as the ages from which a table is closed
            name: own._replace(wanted=own.wanted and tables[name].domain.union(own.wanted))
            for name, own in ({COMMON: shared} | requests).items()
        }
        books = {k: self._of_departure(k, x) for k, x in each.items() if k in self.split.books}
        made = self._linked_paths(each | books, rng, request.executor)
        common, draws = made.pop(COMMON), []
        for name, own in made.items():
            cells, wanted = each[name].wanted or tables[name].domain, requests[name].wanted
            curve = common.draws[..., common.domain.find(cells)]
            values = self._combined(name, curve, self._at(cells, own.draws, own.domain, rng), cells)
            draws.append(values if wanted is None else values[..., cells.find(wanted)])
        history = joined({name: self.sources[name][: len(x.history)] for name, x in made.items()})
        return Paths(np.concatenate(draws, axis=2), request.wanted or self.table.domain, history)

    def _common_future(self, future: Table) -> Table:
        """The common curve's rows, whose regressors are the means of the series' own."""
        means = averaged_regressors(future)
        return means.on(self.links[COMMON].fit.table.domain)

    def _of_departure(self, name: str, request: Request) -> Request:
        """A series' request, at the cells that its departure has."""
        own = request.future.on(self.links[name].fit.table.domain)
        return request._replace(future=own, wanted=None, members=None)

    @staticmethod
    def _at(
        cells: Domain, departures: np.ndarray, own: Domain, rng: np.random.Generator | None
    ) -> np.ndarray:
        """(path, ...) departures at these cells. Beyond a book's ages, paths spread out."""
        if len(own) == len(cells):
            return departures
        beyond = np.maximum(own.grid[0] - cells.grid, cells.grid - own.grid[-1]).clip(0)
        slopes = _SLOPE_BEYOND * antithetic(rng, (len(departures), 1, 1))
        return own.linearly(departures, cells) * np.exp(slopes * beyond)

    def _combined(
        self, name: str, common: np.ndarray, departure: np.ndarray, cells: Domain
    ) -> np.ndarray:
        """A series' values, from those of the common curve and its departure at these cells."""
        table = self.sources[name]
        values = self.split.combined(name, common, departure, table)
        if len(own := table.domain) < len(self.links[COMMON].fit.table.domain):
            # The common curve jumps where only some series have a position, and so do departures.
            values = own.linearly(values[..., cells.find(own)], cells)
        closure = None if name in self.split.books else Closure.of(self.split.closed_above, table)
        if closure:  # a book keeps its ratio to the common curve, which is closed
            values = closure.applied(values, cells.grid, np.zeros(len(cells)))
        bounds = self.leaves[0].model.bounds
        if isinstance(bounds, tuple) and name not in self.split.constant:
            # Of a curve that was divided by the series' sizes, only a bound at zero is theirs too.
            lower, upper = (None if self.split.sizes and bound else bound for bound in bounds)
            values = np.clip(values, *limits_of((lower, upper)))
        return values

    def _joined(self, common: np.ndarray, departures: Mapping[str, np.ndarray]) -> np.ndarray:
        """(path, row, cell) of all the series, from those of the fits at their own cells."""
        found = []
        for name, own in departures.items():
            cells = self.sources[name].domain
            curve = common[..., self.links[COMMON].fit.table.domain.find(cells)]
            own = self._at(cells, own, self.links[name].fit.table.domain, None)
            found.append(self._combined(name, curve, own, cells))
        return np.dstack(found)

    def central(self, request: Request) -> np.ndarray:
        shared = request._replace(future=self._common_future(request.future))
        departures = {
            name: self.links[name].fit.central(
                self._of_departure(name, request._replace(future=x))
            )[None]
            for name, x in apart(request.future, from_first_value=False).items()
        }
        return self._joined(self.links[COMMON].fit.central(shared)[None], departures)[0]

    def reviser(self, future: Table) -> Reviser:
        def parts_of(table: Table) -> dict[str, Table]:
            return self._parts_of(apart(table, from_first_value=False))

        each = {k: self.links[k].fit.reviser(own) for k, own in parts_of(future).items()}

        def after(values: np.ndarray) -> np.ndarray:
            stacked = future[np.zeros(len(values), int)].with_values(values)
            made = {name: each[name](own.values) for name, own in parts_of(stacked).items()}
            return self._joined(made.pop(COMMON), made)

        return after

    def given(self, table: Table) -> Self:
        return self.with_sources(self._shares(table))

    def with_sources(self, tables: Tables) -> Self:
        """A late series' values change the common curve at their time, so that is revised."""
        sources = on_one_calendar({**self.sources, **tables})
        parts = self._parts_of(self.split.screened(sources, self.sources))
        return replace(self, links=self._links_given(parts), sources=sources)

    def _parts_of(self, sound: Tables) -> dict[str, Table]:
        """The common curve of these series, and each one's departure from it."""
        common = self.split.of(sound)
        return {COMMON: common} | {k: self.split.departure(k, sound[k], common) for k in self}

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        raise InputError(
            "with common=True, a new value moves the common curve and so every series' departure, "
            "and its effect is no sum of parts; take one series' fit, or compare the forecasts"
        )

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        """Paths from each origin, with an update for each: the common curve needs all series."""
        own = later.on(self.table.domain)
        for rows, theirs in zip(futures, members, strict=True):
            with suppress_warnings():  # that a refit is due; the caller has its own schedule
                fit = self.given(self.table.followed_by(own[: rows.start])) if rows.start else self
            future = with_stand_ins(
                own[rows].up_to(0), fit.table, ~own[rows].observed, self.uses.in_mean
            )
            ahead = Ahead.of(future.unmeasured(self.uses.joined, True), theirs)
            yield fit.observed_under(ahead, later[rows], n_paths, rng)

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        sources = self.split.extended(apart(table))
        parts = self._parts_of(self.split.screened(sources))
        links, failures = self._links_refitted(parts, sampling, rng)
        if COMMON in failures:
            raise InputError(failures[COMMON])
        return CommonFit(links, failures, self.split, sources, executor=self.executor)

    def contents(self) -> Contents:
        own = super().contents()
        about = {"split": json.dumps(asdict(self.split)), "sources": json.dumps(list(self.sources))}
        tables = {f"source_{i}": table for i, table in enumerate(self.sources.values())}
        return own._replace(attrs=own.attrs | about | {"kind": "common"}, tables=tables)


@dataclass(frozen=True, eq=False, repr=False)
class SeriesFit(Fitted):
    """One series of a group that has a common curve, such as a book beside its nation.

    Whatever only one model has, such as ``summary()`` and ``loo()``, is its `departure`'s.
    """

    group: CommonFit
    name: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", self.group.sources[self.name])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "group" not in vars(self):
            raise AttributeError(name)
        return getattr(self.departure, name)

    @property
    def common(self) -> Fitted:
        """The fit of the common curve."""
        return self.group.links[COMMON].fit

    @property
    def departure(self) -> Fitted:
        """The fit of this series' departure from it: a ratio for counts, or else a difference."""
        return self.group.links[self.name].fit

    @cached_property
    def _alone(self) -> CommonFit:
        """The group without the other series' fits."""
        return replace(self.group, links={k: self.group.links[k] for k in (COMMON, self.name)})

    def _as_several(self, table: Table) -> Table:
        return joined({self.name: table})

    @property
    def parts(self) -> dict[str, Fitted]:
        return self._alone.parts

    @property
    def scales(self) -> list[str | None]:
        return self.common.scales

    @property
    def set_aside(self) -> pd.DataFrame:
        return self.group.split.screening(self.name, self.table).to_frame()

    def errors(self, n_latest: int) -> Table:
        return self.group.errors(n_latest)

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        wanted = request.wanted and joined_domain({self.name: request.wanted})
        future = self._as_several(request.future)
        made = self._alone.paths(request._replace(future=future, wanted=wanted), rng)
        history = apart(made.history, from_first_value=False)[self.name]
        return Paths(made.draws, request.wanted or self.table.domain, history)

    def central(self, request: Request) -> np.ndarray:
        return self._alone.central(request._replace(future=self._as_several(request.future)))

    def revision(self, future: Table, n_scenarios: int, rng: np.random.Generator) -> Revision:
        """The other series' next values move the common curve too, so all are simulated."""
        whole, n = self.group.table, len(self.group.table)
        rows = with_empty_rows(whole, self.calendar, n + len(future))[n:]
        each = apart(with_next_exposures(rows, whole, None), from_first_value=False)
        found = self.group.revision(joined(each | {self.name: future}), n_scenarios, rng)
        cells, _ = whole.domain.by_series[self.name]
        return found._replace(after=lambda values: found.after(values)[..., cells])

    def reviser(self, future: Table) -> Reviser:
        raise InputError("a series' next values are not all that moves its common curve")

    def given(self, table: Table) -> Self:
        return replace(self, group=self.group.with_sources({self.name: table}))

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        """Each value is news for both fits, whose changes add up on the scale of the departures."""
        split, sources = self.group.split, self.group.sources
        scale = self.departure.scales[0] or split.scale
        if set(self.common.scales) != {scale} or split.sizes or self.name in split.constant:
            return self.group.explained(whole, horizon, in_users_units)
        sound = split.screened(on_one_calendar(sources | {self.name: whole}), sources)
        common, cells = split.of(sound), whole.domain
        tables = {
            self.common: common,
            self.departure: split.departure(self.name, sound[self.name], common),
        }
        parts = [fit.explained(x, horizon, False).on(x.domain, cells) for fit, x in tables.items()]
        both = Decomposition.mixed(parts, np.ones(2))
        own = pd.Series(parts[1].surprises, [parts[1].rows, parts[1].cells])
        shared = pd.Series(parts[0].surprises, [parts[0].rows, parts[0].cells])
        return both._replace(surprises=own.add(shared, fill_value=0).sort_index().to_numpy())

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        return self._alone.rolled(self._as_several(later), futures, members, n_paths, rng)

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        others = {k: x[x.times <= table.times[-1]] for k, x in self.group.sources.items()}
        whole = joined({k: x for k, x in others.items() if len(x)} | {self.name: table})
        return cast(CommonFit, self._alone.refitted(whole, sampling, rng))[self.name]

    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        return replace(self, group=self.group.renewed(sampling, rng))

    def contents(self) -> Contents:
        own = self.group.contents()
        return own._replace(attrs=own.attrs | {"chosen": json.dumps(self.name)})

    def __repr__(self) -> str:
        return f"<SeriesFit of {self.name!r}>\ncommon: {self.common}\ndeparture: {self.departure}"
