"""The one protocol for whatever forecasts, and the one for what it returns.

A fit of one model is an `Estimate`. A pool and a group combine other fits, and each is itself a
`Fitted`, so they nest. The public methods here read and check what the user gives, once. Each kind
of fit then works on checked tables alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.observations import observed_rates
from bayes_fdfm.errors import InputError, check_count, suppress_warnings
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Ahead, Uses
from bayes_fdfm.outlook.outlook import Origin
from bayes_fdfm.prediction.improvement import Improvement, improved
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.read.arrivals import NewData
from bayes_fdfm.read.curves import wanted_cells
from bayes_fdfm.read.ensembles import each_member
from bayes_fdfm.read.future import future_rows, split_scenario, with_paths, with_stand_ins
from bayes_fdfm.read.horizon import Horizon, cells_ahead, count_known, span_of
from bayes_fdfm.read.past_only import read_archive, warn_of_stand_ins
from bayes_fdfm.results.archive import Contents, write
from bayes_fdfm.results.diagnosis import Diagnosis
from bayes_fdfm.results.forecast import Forecast, Paths
from bayes_fdfm.results.news import News
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Positions, Regressors, Seed
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.table import Table, taken

_FIXED_SCALES = (None, "log", "sqrt", "logit")  # the others are set by each fit's own curves


@runtime_checkable
class Forecaster(Protocol):
    """A model whose fit serves many origins: an `FDFM`, an `Auto`, an `Ensemble` or a `Group`."""

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to this table may use."""

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> "Fitted":
        """A fit with no warnings or progress bar, which may start from its own `earlier` one."""


@runtime_checkable
class Divisible(Protocol):
    """A forecaster whose work falls into a job for each series: a `Group`."""

    def on(self, executor: Executor) -> Forecaster:
        """The same forecaster, whose fits and their forecasts run those jobs on the executor."""


class Request(NamedTuple):
    """What a forecast is to be of.

    Attributes
    ----------
    future : Table
        Its rows, with their regressors and any values that a scenario gives them.
    start : int
        Where those begin, counted from the end of the fit's table: below 0 for an earlier origin.
    wanted : Domain or None
        Its cells, if they are not the table's.
    n_real : int
        How many of its first rows have happened, and are to be completed from the table's values.
    members : Members or None
        The futures of any regressors that are uncertain. `future` has their mean.
    """

    future: Table
    start: int = 0
    wanted: Domain | None = None
    noise: bool = True
    n_paths: int | None = None
    n_real: int = 0
    executor: Executor | None = None
    members: Members | None = None


Reviser = Callable[[np.ndarray], np.ndarray]


class Revision(NamedTuple):
    """What the next curve may be, and the central projection that would follow.

    Attributes
    ----------
    expected : (cell,) array
    scenarios : (scenario, cell) array
    after : function
        From (scenario, cell) values of that curve to the (scenario, row, cell) later ones.
    """

    expected: np.ndarray
    scenarios: np.ndarray
    after: Reviser


class Fitted(ABC):
    """The base class of fits: of one model, of a pool of models, or of a group of series."""

    table: Table  # all the curves, including any added by `update`

    @cached_property
    def curves(self) -> xr.DataArray:
        """All the curves, including any added by `update`, with the dims that they came with."""
        return as_array(self.table)

    def forecast(
        self,
        horizon: Horizon,
        grid: Positions = None,
        *,
        from_last_reading: bool = False,
        noise: bool = True,
        regressors: Regressors | str | Path = None,
        exposures: Curves | None = None,
        given: Curves | Path | None = None,
        improvement: float | Improvement | None = None,
        origin: Any = None,
        n_paths: int | None = None,
        random_seed: Seed = None,
        executor: Executor | None = None,
    ) -> Forecast:
        """Simulate the next curves, with the uncertainty of the parameters, factors and noise.

        Parameters
        ----------
        horizon : int, str or timedelta
            How many curves; or how long after the last reading, as in "36h", "90min" or "10d". The
            paths then begin with the rest of today, and are NaN before and after that time.
        grid : sequence of float, optional
            Any positions, observed or not. By default, those of the data. For a surface they are by
            axis, as in ``{"days": [45], "moneyness": [0.97]}``.
        from_last_reading : bool
            Begin with the rest of today, or of whatever a series was cut into, before that many
            whole curves. The `horizon` may then be 0.
        noise : bool
            Forecast the curves as they will be observed. If False, the smooth curves beneath.
        regressors : DataFrame or dict, optional
            The future values of the model's regressors, by date or row by row. They may also be a
            file laid out as the curves were, or a frame with the columns that told series apart.
            An ensemble has a dim or a column ``member``, or a column for each, and each path takes
            one. A past-only regressor is drawn wherever it is not given.
        exposures : table, optional
            Those of the future, for a fit to counts. The forecast is then of counts, not rates.
        given : table, dict or file, optional
            A scenario: future values, NaN where free, by date or step by step, as in
            ``{3: [4.0, 4.5]}`` for position 3; or one of those for each of some series. The paths
            are conditioned on them exactly, with the parameters as fitted, and ``.scenario`` says
            how unlikely they are. A file or a series is read as in `update`. It may also fix
            the series of ``VAR(observed=)``, by name.
        improvement : float or Improvement, optional
            For death rates: the yearly share by which they are assumed to fall in the long run.
        origin : time, optional
            Forecast from the curves up to then, with the same parameters, which have seen the
            later ones. Regressors are those in the fit, as far as they were known then, unless
            others are passed.
        n_paths : int, optional
            By default as many as the posterior draws, and at least 1,000; 4,000 for an EM fit,
            2,000 for a pool, and 200 to 1,000 for a group. Unless it is given, a short forecast
            from a long history uses a quarter of the draws.
        random_seed : int or Generator, optional
        executor : concurrent.futures.Executor, optional
            Forecasts a group's series side by side. The paths are the same with or without it.
        """
        if improvement is not None and given is not None:
            raise InputError("an improvement would move a scenario's values; give one or the other")
        known = count_known(self.table, origin)
        span = span_of(self.table[:known], self.calendar, horizon, from_last_reading)
        rows, n_real, uses = span.rows, span.n_real, self.uses
        given, fixed = split_scenario(given, uses.joined, rows.stop - rows.start)
        is_later = np.arange(len(self.table))[:, None] >= known
        table = self.table.unmeasured([*self.table.past_only, *uses.joined], is_later).up_to(known)
        first, *others = each_member(regressors, table, self.regressor_names)
        read = partial(future_rows, table, self.calendar, rows, self.regressor_names)
        futures = [with_paths(read(first, given, n_real), fixed, table)]
        with suppress_warnings():  # the first member has given them
            futures += [with_paths(read(own), fixed, table) for own in others]
        rng = np.random.default_rng(random_seed)
        is_hidden = origin is not None and regressors is None and given is None and not fixed
        ahead = self._settled(
            table, futures, rows, span.outside(table.domain), is_hidden, n_paths, rng
        )
        start = rows.start - len(self.table)
        request = Request(
            ahead.future,
            start,
            self.cells_at(grid),
            noise,
            n_paths,
            n_real,
            executor,
            ahead.members,
        )
        paths = self._knowing(request).paths(request, rng)
        if (is_outside := span.outside(paths.domain)).all():
            raise InputError("no position of the grid comes within the horizon; lengthen it")
        if improvement is not None:
            paths = paths._replace(
                draws=improved(paths.draws, paths.domain, ahead.future.times, improvement)
            )
            ahead = ahead._replace(notes=(*ahead.notes, str(Improvement.of(improvement))))
        paths.draws[:, is_outside] = np.nan
        made = Forecast.of(paths, ahead.future, self.unfitted).with_outlook(ahead)
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)

    def nowcast(
        self,
        grid: Positions = None,
        *,
        noise: bool = True,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Complete the last curve: the afternoon, given the morning. Arguments as in `forecast`."""
        last, rng = self.table[-1:], np.random.default_rng(random_seed)
        rows, is_unwanted = slice(len(self.table) - 1, len(self.table)), np.zeros(last.shape, bool)
        ahead = self._settled(self.table, [last.up_to(0)], rows, is_unwanted, False, n_paths, rng)
        request = Request(
            ahead.future, -1, self.cells_at(grid), noise, n_paths, 1, None, ahead.members
        )
        made = self._knowing(request).paths(request, rng)
        return Forecast.of(made, ahead.future, self.unfitted).with_outlook(ahead)

    def update(
        self,
        curves: Curves | Path,
        *,
        regressors: Regressors | str | Path = None,
        exposures: Curves | None = None,
        archive: Any = None,
        revise: bool = False,
    ) -> Self:
        """A new fit with the same parameters and more data: new curves, or more of an old one.

        They may be a file, or a series that is not yet cut: it is read as the fitted curves were,
        with any regressors beside it. Rows without time labels follow the last curve. Where the
        fitted curves' positions move, these may have new ones. Of several series, any may have new
        values, and the others then have gaps at the new times.

        No MCMC is run, and this fit is not changed. A value that differs from the fit's is refused,
        unless `revise` says that it is a correction; and so is a time that leaps far ahead. A
        regressor's newer value replaces its older one. A `FitWarning` names any readings that are
        `set_aside`, and says when a refit is due. An `archive` adds to the fit's; see `FDFM.fit`.
        """
        new = NewData(curves, regressors, exposures, revise)
        table = new.added_to(self.table, self.calendar, self.regressor_names, self.unfitted)
        names = [name for name in self.uses.in_mean if name in table.past_only]
        warn_of_stand_ins(
            table.with_gaps(self.table.on(table.domain).extended_to(table.times).observed), names
        )
        if archive is not None:
            table = table.with_issues(read_archive(archive, table, self.uses.in_mean))
        return self.given(table)

    def news(
        self,
        curves: Curves | Path,
        horizon: int = 1,
        *,
        regressors: Regressors | str | Path = None,
        exposures: Curves | None = None,
        revise: bool = False,
    ) -> News:
        """Why the forecast would move if these curves were added, value by value.

        The forecast is of the `horizon` curves after them. `regressors` cover both, by date or row
        by row; the other arguments are those of `update`.
        """
        check_count("horizon", horizon, 1, limits.HORIZON)
        new = NewData(curves, regressors, exposures, revise)
        whole = new.added_with_future(
            self.table, self.calendar, self.regressor_names, self.unfitted, horizon
        )
        rows = slice(len(whole) - horizon, len(whole))
        last = whole[rows].unmeasured(self.uses.joined, True)
        ahead = self._settled(
            whole, [last], rows, last.observed, False, None, np.random.default_rng(0)
        )
        whole = whole.overwritten(rows.start, ahead.future)
        scale, *others = self.scales
        is_shared = not others or (set(others) == {scale} and scale in _FIXED_SCALES)
        found = self.explained(whole, horizon, in_users_units=not is_shared)
        if not len(found.rows):
            raise InputError("the fit already has all these values, so there is no news")
        return News.of(found, whole, scale if is_shared else None)

    def diagnose(self) -> Diagnosis:
        """What is wrong with the sampling or the model, in words, each finding with its remedy."""
        parts = {name: fit for name, fit in self.parts.items() if fit.has_posterior}
        if not parts:
            raise InputError(
                "an autoregression or an EM fit has no posterior to check; make a Bayesian one "
                "with fit() of an FDFM"
            )
        return Diagnosis.of_parts({name: fit.diagnose() for name, fit in parts.items()})

    def save(self, path: str | Path) -> None:
        """Write one netCDF file for `load` and ArviZ. A failure leaves `path` as it was."""
        write(path, self.contents())

    def prepare_to_forecast(self) -> None:
        """Make now the pass over all the curves that the first forecast or update would make."""
        for fit in self.parts.values():
            fit.prepare_to_forecast()

    @property
    def set_aside(self) -> pd.DataFrame:
        """The false readings that the model takes as gaps, though `curves` keeps them.

        The columns are ``time``, ``position``, ``regressor``, ``value`` and ``reason``.
        """
        return next(iter(self.parts.values())).set_aside

    @property
    def refit_due(self) -> str | None:
        """Why the curves added by `update` call for a refit, or None if they do not."""
        return next(filter(None, (fit.refit_due for fit in self.parts.values())), None)

    # What follows is the protocol within the package.

    @property
    def parts(self) -> dict[str, "Fitted"]:
        """The fits that it combines, by the words that name each. The leading one comes first."""
        return {}

    @property
    def leaves(self) -> list[Any]:
        """Every `Estimate` within it, with the leading one first."""
        return [estimate for fit in self.parts.values() for estimate in fit.leaves]

    def leaves_for(self, series: str) -> list[Any]:
        """The `leaves` that make one series' forecast."""
        return [x for fit in self.parts.values() for x in fit.leaves_for(series)] or self.leaves

    @property
    def calendar(self) -> Calendar:
        return max(self.parts.values(), key=lambda fit: len(fit.table)).calendar

    @property
    def regressor_names(self) -> list[str]:
        """The regressors that any of its models uses."""
        return list(dict.fromkeys(x for fit in self.parts.values() for x in fit.regressor_names))

    @property
    def uses(self) -> Uses:
        """What its models do with those."""
        return Uses.of_all([fit.uses for fit in self.parts.values()])

    @property
    def scales(self) -> list[str | None]:
        """The name of the scale on which each of its models works."""
        return [scale for fit in self.parts.values() for scale in fit.scales]

    @property
    def unfitted(self) -> dict[str, str]:
        """The reason why each series that the fit leaves out could not be fitted, by name."""
        return {k: why for fit in self.parts.values() for k, why in fit.unfitted.items()}

    @property
    def has_posterior(self) -> bool:
        return any(fit.has_posterior for fit in self.parts.values())

    @property
    def is_sound(self) -> bool:
        """Whether all its chains converged, and all its quick fits are close to their posterior."""
        return all(fit.is_sound for fit in self.parts.values())

    def on(self, executor: Executor | None) -> Self:
        """The fit, whose refits and rolling forecasts run any series side by side."""
        return self

    def cells_at(self, grid: Positions) -> Domain | None:
        """The cells that a user's ``grid`` asks for; None for the table's own."""
        return None if grid is None else wanted_cells(self.table.domain, grid)

    def as_observed(
        self, future: Table, n_paths: int, rng: np.random.Generator, n_real: int = 0
    ) -> np.ndarray:
        """(path, row, cell): some rows of a table that has their outcomes, as in `rolling`.

        They are the fit's last `n_real` rows, and then the next ones.
        """
        own, first = future.on(self.table.domain), len(self.table) - n_real
        rows = slice(first, first + len(own))
        with suppress_warnings():  # of regressors that are drawn, as they are meant to be
            ahead = self._settled(
                self.table, [own.up_to(0)], rows, ~own.observed, True, n_paths, rng
            )
        return self.observed_under(ahead, future, n_paths, rng, n_real)

    def observed_under(
        self, ahead: Ahead, outcomes: Table, n_paths: int, rng: np.random.Generator, n_real: int = 0
    ) -> np.ndarray:
        """`as_observed`, for rows whose regressors are settled."""
        request = Request(
            ahead.future, -n_real, n_paths=n_paths, n_real=n_real, members=ahead.members
        )
        own = outcomes.on(self.table.domain)
        draws = observed_rates(self._knowing(request).paths(request, rng).draws, own, rng)
        return taken(draws, own.domain.find(outcomes.domain))

    def rolling(
        self, later: Table, futures: Sequence[slice], n_paths: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """(path, row, cell) for each run of the `later` rows, given only what was known before it.

        The paths are as they would be observed, so rates have the Poisson noise of their exposures.
        """
        n, whole = len(self.table), self.table.followed_by(later.on(self.table.domain))
        runs = [slice(n + rows.start, n + rows.stop) for rows in futures]
        members = self.uses.at_origins(whole, n, runs, n_paths, rng)
        return self.rolled(later, futures, members, n_paths, rng)

    def revision(self, future: Table, n_scenarios: int, rng: np.random.Generator) -> Revision:
        """The scenarios of the future's first curve, as it would be observed with its exposures."""
        first = future[:1]
        draws = self.paths(Request(first, n_paths=n_scenarios), rng).draws
        is_seen = np.True_ if first.exposures is None else ~np.isnan(first.exposures[0])
        expected = np.where(is_seen, np.exp(np.log(draws[:, 0]).mean(axis=0)), np.nan)
        scenarios = np.where(is_seen, observed_rates(draws, first, rng)[:, 0], np.nan)
        values = np.vstack([expected, future.values[1:]])
        return Revision(expected, scenarios, self.reviser(future.with_values(values)))

    def _settled(
        self,
        table: Table,
        futures: Sequence[Table],
        rows: slice,
        is_unwanted: np.ndarray,
        is_hidden: bool,
        n_paths: int | None,
        rng: np.random.Generator,
    ) -> Ahead:
        """These rows after the table's last value, from a table of them for each member."""
        is_ahead = np.ones(futures[0].shape, bool)
        is_ahead[: len(table[rows])] = cells_ahead(table[rows])
        is_now = not is_hidden and table.observed.sum() >= self.table.observed.sum()
        origin, uses = Origin(rows, is_ahead, is_now, is_hidden), self.uses
        ahead = uses.ahead(table, futures, origin, is_ahead & ~is_unwanted, n_paths, rng)
        past = table[: rows.start + 1]
        return ahead._replace(future=with_stand_ins(ahead.future, past, is_unwanted, uses.in_mean))

    def _knowing(self, request: Request) -> Self:
        """The fit, with the request's regressors in its rows that have happened."""
        first = len(self.table) + request.start
        own = self.table[first : first + request.n_real]
        new = request.future[: request.n_real].conformed_to(own).regressors
        if all(np.array_equal(x, new[name], True) for name, x in own.regressors.items()):
            return self
        with suppress_warnings():  # the update that brought those rows has given them
            return self.given(self.table.overwritten(first, own.with_regressors(new)))

    def n_usable(self, later: Table) -> int:
        """How many of these later curves come before any that its transforms cannot take."""
        return len(later)

    def steps_covered(self, future: Table) -> int:
        """How many of these future curves have all the regressors that it needs."""
        return min(fit.steps_covered(future) for fit in self.parts.values())

    @abstractmethod
    def errors(self, n_latest: int) -> Table:
        """The one-step errors of so many of the latest curves, as if none had been fitted."""

    @abstractmethod
    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        """Joint draws of what is requested."""

    @abstractmethod
    def central(self, request: Request) -> np.ndarray:
        """(row, cell): the positive values whose logs, or the like, are the exact means of `paths`.

        Rows before its table are NaN. Its `n_paths` is the most draws that are used.
        """

    @abstractmethod
    def reviser(self, future: Table) -> Reviser:
        """`Revision.after`, for values near those that the future has in its first row."""

    @abstractmethod
    def given(self, table: Table) -> Self:
        """The fit with unchanged parameters on this table, which has all its times or more."""

    @abstractmethod
    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        """The news in a table that `given` could take, for the `horizon` empty rows that end it."""

    @abstractmethod
    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        """`rolling`, with the regressors' members for each run."""

    @abstractmethod
    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> "Fitted":
        """A new fit of the same models, weights and windows to another table of the same cells."""

    @abstractmethod
    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        """The fit, with each part that a refit would help fitted again to all its curves."""

    @abstractmethod
    def contents(self) -> Contents:
        """The attributes, datasets and tables to save."""
