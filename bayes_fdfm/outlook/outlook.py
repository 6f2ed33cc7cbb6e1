"""The regressors of a forecast: what is given, what was issued, and draws of what is neither.

A cell takes the first of these that it has: a measurement; an ensemble's members; a given or an
issued forecast, with errors like those of the archive; and, for a past-only regressor, draws from
its own model, given all the former.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_fdfm.autoregression.design import Design
from bayes_fdfm.autoregression.process import Process
from bayes_fdfm.examine.screening import readings_of, screen
from bayes_fdfm.outlook.drawn import RegressorModel
from bayes_fdfm.outlook.issued import Issued
from bayes_fdfm.parallel import job_seed, root_seed
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.read.horizon import moment_before
from bayes_fdfm.table.issues import Issues, moments
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table, like_regressor

_MEMBERS, _MEMBERS_OF_SEVERAL = 500, 250  # a group needs a few paths of each, to tell its effect


class Origin(NamedTuple):
    """Where a forecast starts.

    Attributes
    ----------
    rows : slice
    is_ahead : (row, cell) array
        The cells that are still to come then.
    is_now : bool
        Whether it is the present, so that all of the archive is known.
    is_hidden : bool
        Whether the table's regressors in those cells were measured later, and must not be used.
    """

    rows: slice
    is_ahead: np.ndarray
    is_now: bool = False
    is_hidden: bool = True


class Future(NamedTuple):
    """One regressor's (member, row, cell) future, and where that came from."""

    values: np.ndarray
    is_drawn: np.ndarray | bool = False  # (row, cell): from its own model
    is_exact: bool = False  # whether any of it is a forecast whose errors are not known
    is_stale: bool = False  # whether an older issue stands in for one that is missing


@dataclass(frozen=True, eq=False)
class Outlook:
    """The regressors of a `table`, whose first `n_known` rows teach their models.

    Attributes
    ----------
    names : sequence of str
        Those that act on the curves' mean.
    is_screened : bool
        Whether false readings are left out of their past.
    """

    table: Table
    n_known: int
    names: Sequence[str]
    is_screened: bool

    def futures(
        self,
        origin: Origin,
        ensemble: Members | None,
        n_paths: int | None,
        rng: np.random.Generator,
    ) -> dict[tuple[str, str], Future]:
        """By series and name, the future of each regressor that is not simply the table's own."""
        if not (sources := self._sources):
            return {}
        count = _MEMBERS_OF_SEVERAL if self.table.domain.series else _MEMBERS
        count = min(count, max((n_paths or 2 * count) // 2, 2))
        count = ensemble.count * math.ceil(count / ensemble.count) if ensemble else count
        root = root_seed(rng)
        made: dict[tuple[_Source, bytes], Future] = {}
        found = {}
        for (series, name), source in sources.items():
            cells, _ = self.table.domain.by_series[series]
            given = ensemble.in_cells(cells).regressors.get(name) if ensemble else None
            is_ahead = origin.is_ahead[:, cells]
            key = source, is_ahead.tobytes() + (b"" if given is None else given.tobytes())
            if key not in made:
                own = np.random.default_rng(job_seed(root, len(made)))
                made[key] = source.future(
                    origin._replace(is_ahead=is_ahead), given, count, root, own
                )
            found[series, name] = made[key]
        return found

    def members(
        self, futures: dict[tuple[str, str], Future], ensemble: Members | None, rows: slice
    ) -> Members | None:
        """These futures, and the rest of any ensemble, at the table's cells."""
        found = dict(ensemble.regressors) if ensemble else {}
        count = max(
            [len(x.values) for x in futures.values()] + [len(x) for x in found.values()] + [0]
        )
        for name in {name for _, name in futures}:
            own = self.table.regressors[name][rows]
            found[name] = np.tile(own.reshape(len(own), -1).astype(float), (count, 1, 1))
        for (series, name), future in futures.items():
            cells = self.table.domain.by_series[series][0] if found[name].shape[2] > 1 else slice(1)
            found[name][..., cells] = future.values[np.arange(count) % len(future.values)]
        return (
            Members({k: x[np.arange(count) % len(x)] for k, x in found.items()}) if found else None
        )

    @cached_property
    def _sources(self) -> dict[tuple[str, str], "_Source"]:
        """The uncertain regressors of each series. Series with the same one share its source."""
        archived = {name for _, name in self.table.archive}
        names = [x for x in self.names if x in self.table.past_only or x in archived]
        distinct: dict[str, _Source] = {}
        found = {}
        for series, own in apart(self.table, from_first_value=False).items() if names else ():
            for name in (x for x in names if x in own.regressors):
                issues = own.archive.get(("", name))
                if issues is None and name not in own.past_only:
                    continue
                readings = readings_of(name, own)
                key = (
                    name
                    + replace(readings, archive={("", name): issues} if issues else {}).digest()
                )
                source = _Source(own, readings, issues, name in own.past_only, self)
                found[series, name] = distinct.setdefault(key, source)
        return found


@dataclass(frozen=True, eq=False)
class _Source:
    """One regressor of one series."""

    series: Table
    readings: Table
    issues: Issues | None
    is_past_only: bool
    outlook: Outlook = field(repr=False)

    def future(
        self,
        origin: Origin,
        ensemble: np.ndarray | None,
        count: int,
        seed: int,
        rng: np.random.Generator,
    ) -> Future:
        """Its future in the origin's rows: `count` members, or one if nothing is uncertain."""
        own = self.readings.values[origin.rows]
        is_ahead = like_regressor(origin.is_ahead, own.shape[1])
        given = np.where(is_ahead & origin.is_hidden, np.nan, own)
        if ensemble is not None:
            known = Future(ensemble[np.arange(count) % len(ensemble), :, : own.shape[1]])
        elif self.issues is not None:
            known = self._issued(origin, given, is_ahead, count, seed)
        else:
            known = Future(given[None], is_exact=bool((is_ahead & ~np.isnan(given)).any()))
        is_lacking = np.isnan(known.values)
        if not (self.is_past_only and is_lacking.any()):
            return known._replace(values=np.where(is_lacking, own, known.values))
        drawn = self._model.drawn(*self._process, known.values, origin.rows.start, count, seed, rng)
        return known._replace(values=drawn, is_drawn=np.asarray(is_lacking.any(axis=0)))

    def _issued(
        self, origin: Origin, given: np.ndarray, is_ahead: np.ndarray, count: int, seed: int
    ) -> Future:
        """The given or issued forecast, with errors like the archive's. It may have gaps."""
        assert self.issues is not None
        times = moments(self.readings.times[: origin.rows.stop])
        moment = moment_before(self.series, origin.rows.start, origin.is_ahead)
        issued = Issued.at(self.issues, times, origin.rows.start, moment, origin.is_now)
        forecast = np.where(np.isnan(given), issued.forecast(), given)
        if (is_ahead & ~np.isnan(given)).any():  # what is given is as new as any forecast can be
            issued = issued._replace(cutoff=max(issued.cutoff, moment), is_stale=False)
        is_forecast = (is_ahead | np.isnan(given)) & ~np.isnan(forecast)
        n_rows = np.flatnonzero(is_forecast.any(axis=1)).max(initial=-1) + 1
        limits, errors = self._model.limits, None
        if n_rows:
            errors = issued.errors(self._sound.values, forecast[:n_rows], limits[0], count, seed)
        if errors is None or not errors.any():
            return Future(forecast[None], False, n_rows > 0 and errors is None, issued.is_stale)
        errors = np.pad(errors, ((0, 0), (0, len(forecast) - n_rows), (0, 0)))
        drawn = (forecast + errors).clip(np.fmin(limits[0], forecast), np.fmax(limits[1], forecast))
        return Future(np.where(is_forecast, drawn, forecast), is_stale=issued.is_stale)

    @cached_property
    def _sound(self) -> Table:
        """The readings, with gaps for the false ones."""
        own = self.readings
        if not self.outlook.is_screened:
            return own
        n, values = self.outlook.n_known, own.values if own.shape[1] > 1 else own.values[:, 0]
        found = screen(own.up_to(0).with_regressors({"": values}), None, [""])
        sound = found.applied().regressors[""].reshape(own.shape)
        # A future that was given has been checked, and may well be unlike the past.
        return own.with_values(np.vstack([sound[:n], own.values[n:]]))

    @cached_property
    def _model(self) -> RegressorModel:
        return RegressorModel.of(self._sound[: self.outlook.n_known])

    @cached_property
    def _process(self) -> tuple[Design, Process]:
        return self._model.process(self._sound)
