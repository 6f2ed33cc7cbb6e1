"""A group whose series follow a common curve, each with a departure from it that reverts."""

import json
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.observations import limits_of
from bayes_fdfm.components.pooling import averaged_regressors
from bayes_fdfm.errors import InputError, suppress_warnings
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Ahead
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.read.future import with_stand_ins
from bayes_fdfm.read.horizon import Horizon
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Request
from bayes_fdfm.results.forecast import Forecast, Paths
from bayes_fdfm.results.group import GroupFit, by_series_name
from bayes_fdfm.scales.closure import Closure
from bayes_fdfm.table.aliases import Positions
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.several import Tables, apart, joined, on_one_calendar
from bayes_fdfm.table.table import Table

COMMON = "(common curve)"  # its name among the fits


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
        name = self._checked(key)
        return SeriesFit(replace(self, links={k: self.links[k] for k in (COMMON, name)}), name)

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
        made = self._linked_paths(each, rng, request.executor)
        common = made.pop(COMMON)
        draws = [self._combined(name, common, made[name], requests[name].wanted) for name in made]
        history = joined({name: self.sources[name][: len(x.history)] for name, x in made.items()})
        return Paths(np.concatenate(draws, axis=2), request.wanted or self.table.domain, history)

    def _common_future(self, future: Table) -> Table:
        """The common curve's rows, whose regressors are the means of the series' own."""
        means = averaged_regressors(future)
        return means.on(self.links[COMMON].fit.table.domain)

    def _combined(
        self, name: str, common: Paths, departure: Paths, wanted: Domain | None
    ) -> np.ndarray:
        table, cells = self.sources[name], departure.domain
        shared = common.draws[..., common.domain.find(cells)]
        values = self.split.combined(name, shared, departure.draws, table)
        if len(own := table.domain) < len(self.links[COMMON].fit.table.domain):
            # The common curve jumps where only some series have a position, and so do departures.
            values = own.linearly(values[..., cells.find(own)], cells)
        if closure := Closure.of(self.split.closed_above, table):
            values = closure.applied(values, cells.grid, np.zeros(len(cells)))
        bounds = self.leaves[0].model.bounds
        if isinstance(bounds, tuple) and name not in self.split.constant:
            # Of a curve that was divided by the series' sizes, only a bound at zero is theirs too.
            lower, upper = (None if self.split.sizes and bound else bound for bound in bounds)
            values = np.clip(values, *limits_of((lower, upper)))
        return values if wanted is None else values[..., cells.find(wanted)]

    def given(self, table: Table) -> Self:
        """A late series' values change the common curve at their time, so that is revised."""
        sources = on_one_calendar(self.sources | self._shares(table))
        parts = self._parts_of(self.split.screened(sources, self.sources))
        return replace(self, links=self._links_given(parts), sources=sources)

    def _parts_of(self, sound: Tables) -> dict[str, Table]:
        """The common curve of these series, and each one's departure from it."""
        common = self.split.of(sound)
        return {COMMON: common} | {k: self.split.departure(k, sound[k], common) for k in self}

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        raise InputError(
            "with common=True, a new value moves the common curve and so every series' departure, "
            "and its effect is no sum of parts; compare the forecasts before and after an update"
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
        sources = apart(table)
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
class SeriesFit:
    """One series of a group that has a common curve."""

    group: CommonFit
    name: str

    @property
    def curves(self) -> xr.DataArray:
        """The series' curves, including any added by `update`."""
        return as_array(self.group.sources[self.name])

    @property
    def common(self) -> Fitted:
        """The fit of the common curve."""
        return self.group.links[COMMON].fit

    @property
    def departure(self) -> Fitted:
        """The fit of this series' departure from it: a ratio for counts, or else a difference."""
        return self.group.links[self.name].fit

    def forecast(self, horizon: Horizon, grid: Positions = None, **options: Any) -> Forecast:
        """The series' forecast, with the options of `Fit.forecast` but for a scenario."""
        if options.get("given") is not None:
            options["given"] = {self.name: options["given"]}
        return self.group.forecast(horizon, grid, **options).sel(series=self.name)

    def __repr__(self) -> str:
        return f"<SeriesFit of {self.name!r}>\ncommon: {self.common}\ndeparture: {self.departure}"
