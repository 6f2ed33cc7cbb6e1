"""The fit of a functional autoregression."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import groupby
from typing import Protocol, Self

import numpy as np
import xarray as xr

from bayes_fdfm.autoregression.design import (
    Design,
    count_to_learn_from,
    first_to_learn_from,
    step_in,
)
from bayes_fdfm.autoregression.process import Process
from bayes_fdfm.autoregression.regression import Regression
from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.defaults import screening
from bayes_fdfm.errors import InputError
from bayes_fdfm.examine.plausibility import check_regressors_units, check_scenario
from bayes_fdfm.examine.screening import Screening, warn_of
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction import news
from bayes_fdfm.prediction.future import (
    absent_cells,
    calendar_for,
    check_regressors,
    extended,
    warn_of_extrapolation,
)
from bayes_fdfm.prediction.level_shift import LEAST_CURVES, may_step
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.prediction.paths import rein_in
from bayes_fdfm.prediction.simulation import count_paths
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Forecaster, Request, Reviser
from bayes_fdfm.results.forecast import Paths
from bayes_fdfm.results.single import SingleFit
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.table import Table, taken


class Autoregression(Forecaster, Protocol):
    """What a fit needs of its `FunctionalAR`."""

    @property
    def specification(self) -> Specification: ...
    @property
    def momentum(self) -> bool: ...


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressionFit(SingleFit):
    """The fit of a `FunctionalAR`. It learns again as curves are added, so no refit is ever due.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> bf.FunctionalAR().fit(curves[:-1]).update(curves[-1:])
    <AutoregressionFit to 61 curves at 12 positions>
    """

    model: Autoregression
    table: Table
    fitted: Table  # the screened curves that it learned from
    first: int  # the row at which those begin; earlier ones play no part
    regression: Regression
    constants: Constants

    @classmethod
    def of(cls, model: Autoregression, table: Table, sound: Table) -> Self:
        """The fit that has learned from the latest of the `sound` curves, which begin the table."""
        first = first_to_learn_from(sound)
        settings, fitted, constants = model.specification, sound[first:], Constants()
        with one_blas_thread():
            shift = step_in(settings, fitted)
            regression = Design(
                settings, fitted, fitted, constants, shift, model.momentum
            ).learned()
        return cls(model, table, fitted, first, regression, constants)

    @property
    def _specification(self) -> Specification:
        return self.model.specification

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_for(self.table.times, self.fitted, self.constants)

    @property
    def regressor_names(self) -> list[str]:
        return self.model.uses(self.fitted)

    @property
    def scales(self) -> list[str | None]:
        return [self._design(self.fitted).transform_in(slice(1)).name]

    def errors(self, n_latest: int) -> Table:
        design = self._design(self._screening.applied())
        process, rows = (
            design.process(self.regression),
            slice(max(len(design.table) - n_latest, 0), None),
        )
        forecasts = design.in_users_units((process.values - process.errors)[rows], rows)
        own = design.table[rows]
        return Table(own.values - forecasts, own.times, own.domain)

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        if not request.noise:
            raise InputError("an autoregression has no smooth curves beneath the observed ones")
        future, cells = request.future, request.wanted or self.table.domain
        known = self._checked_origin(len(self.table) + request.start + request.n_real, self.first)
        first, supposed = known - request.n_real, future[request.n_real :]
        table = history = (sound := self._screening.applied())[:known]
        is_scenario = supposed.observed.any()
        if is_scenario and self._specification.screen:
            check_scenario(supposed, sound)
        if len(supposed):
            table = self._extended(sound, known, supposed)[: known + len(supposed)]
            table = table.with_values(np.vstack([history.values, supposed.values]))
        warn_of_extrapolation(history, request.wanted)
        n_paths = count_paths(request.n_paths, 2, len(future), max(len(cells), table.shape[1]))
        design = self._design(table, history)
        process = design.process(self.regression)
        draws = self._drawn(
            design, process, process.values, first, len(history), request.members, n_paths, rng
        )
        np.copyto(draws, table.values[first:], where=table.observed[first:])
        draws[:, absent_cells(table[first:], self.regressor_names, None)] = np.nan
        draws = draws if request.wanted is None else table.domain.linearly(draws, cells)
        if not is_scenario:
            return Paths(draws, cells, history)
        ahead = process.starting_at(known, len(table), known)
        return Paths(draws, cells, history, None, ahead.surprise(process.values[known:]))

    def central(self, request: Request) -> np.ndarray:
        sound, ahead = self._screening.applied(), request.future[request.n_real :]
        table = self._extended(sound, len(sound), ahead) if len(ahead) else sound
        design = self._design(table, sound)
        process = design.process(self.regression)
        law, means = (
            process.ahead(process.values, len(sound), len(sound) - 1),
            process.values.copy(),
        )
        means[law.start :] = law.mean(means[law.start :])
        values = design.in_users_units(means, slice(0, len(table)))
        return taken(values, np.arange(len(values) - len(request.future), len(values)).clip(-1), 0)

    def reviser(self, future: Table) -> Reviser:
        raise InputError(
            "an autoregression learns again from each curve, so stress an FDFM instead"
        )

    def given(self, table: Table) -> Self:
        table = table.conformed_to(self.table)
        if self._specification.screen:
            check_regressors_units(table, self.table, self.table, self.regressor_names)
        updated = replace(self._having_learned(table), table=table)
        warn_of(updated.set_aside, self.set_aside)
        return updated

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        sound = self._screened(whole[:-horizon].conformed_to(self.table)).applied()
        before = self._screening.applied()
        design = self._design(self._extended(sound, len(sound), whole[-horizon:]), before)
        earlier = before.extended_to(design.table.times).values
        old = replace(design, table=design.table.with_values(earlier))
        process = design.process(self.regression)
        found = _news(process, old.scaled, len(before), horizon)
        if not in_users_units:
            return found
        return news.in_users_units(found, process.values, design.in_users_units)

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        n, table = len(self.table), self.table.followed_by(later)
        runs = [slice(n + rows.start, n + rows.stop) for rows in futures]
        for rows in runs:
            check_regressors(table[rows], self.regressor_names)
        each = zip(runs, members, strict=True)
        for _, group in groupby(each, lambda run: count_to_learn_from(run[0].start)):
            block, own = zip(*group, strict=True)
            fit = self._having_learned(table[: block[0].start])
            yield from fit.from_origins(table, block, own, n_paths, rng)

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        return self.model.refit(table, sampling, rng, self)

    def contents(self) -> Contents:
        attrs = {
            "kind": "autoregression",
            "model": self._specification.to_toml(),
            "momentum": int(self.model.momentum),
            "first": self.first,
            "constants": self.constants.to_json(),
        }
        arrays = {
            "coefficients": (("position", "predictor"), self.regression.coefficients),
            "errors": (("curve", "position"), self.regression.errors),
            "damping": ((), self.regression.damping),
        }
        tables = {"curves": self.table, "fitted_curves": self.fitted}
        return Contents(attrs, {"regression": xr.Dataset(arrays)}, tables)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        n, m = self.table.shape
        return f"<AutoregressionFit to {n} curves at {m} positions>"

    @cached_property
    def _screening(self) -> Screening:
        return self._screened(self.table)

    def _screened(self, table: Table) -> Screening:
        """The screening of a table's rows from the `first` on."""
        return screening(self._specification, table[self.first :], self.fitted)

    def _design(self, sound: Table, real: Table | None = None) -> Design:
        """The design of these curves, with any step in those that are `real`; by default all."""
        model = self._specification
        shift = step_in(model, sound if real is None else real)
        return Design(model, sound, self.fitted, self.constants, shift, self.model.momentum)

    def _extended(self, sound: Table, known: int, future: Table) -> Table:
        is_checked = self._specification.screen
        return extended(sound, self.calendar, known, future, self.regressor_names, is_checked)

    def _having_learned(self, table: Table) -> Self:
        """The fit, learned again if the table is long enough for that, or revises its curves."""
        n_learned = self.first + len(self.fitted)
        seen = table[: max(count_to_learn_from(len(table)), n_learned)]
        if seen.digest() == replace(self.table[:n_learned], archive=table.archive).digest():
            return self
        return self.of(self.model, table, screening(self._specification, seen).applied())

    def from_origins(
        self,
        table: Table,
        runs: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        """Paths for these rows, from one pass; or from another, if an origin saw otherwise."""

        def passed(runs: Sequence[slice]) -> tuple[Design, Process, np.ndarray]:
            found = self._screened(table[: max(rows.stop for rows in runs)].up_to(runs[-1].start))
            design = self._design(found.applied())
            is_apart = found.unsettled() | (design.shift is not None)
            is_apart |= may_step(design.table.values, runs[0].start - self.first - LEAST_CURVES)
            return design, design.process(self.regression), is_apart

        shared = passed(runs)
        for rows, own in zip(runs, members, strict=True):
            first, stop = rows.start - self.first, rows.stop - self.first
            design, process, _ = passed([rows]) if shared[2][first] else shared
            values = process.values[:stop].copy()
            values[first:] = np.nan
            yield self._drawn(design, process, values, first, first, own, n_paths, rng)

    def _drawn(
        self,
        design: Design,
        process: Process,
        values: np.ndarray,
        first: int,
        n_real: int,
        members: Members | None,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(path, row, position) in the user's units: the rows from `first` on, given the values."""
        ahead, rows = process.ahead(values, n_real, first), slice(first, len(values))
        own, theirs = (
            slice(max(ahead.start - first, 0), None),
            slice(max(first - ahead.start, 0), None),
        )
        if members and (departures := members.departures(design.table[rows])):
            added = design.effects_of(departures, first, self.regression)[members.of_paths(n_paths)]
            effects = ahead.effects.repeat(n_paths, axis=1)
            effects[theirs] += added[:, own].swapaxes(0, 1)
            ahead = ahead._replace(effects=effects)
        scaled = np.repeat(values[None, rows], n_paths, axis=0)
        scaled[:, own] = ahead.drawn(values[ahead.start :], n_paths, rng)[theirs].swapaxes(0, 1)
        paths = design.in_users_units(scaled, rows)
        if design.transform_in(slice(1)).is_exponential:
            rein_in(paths, are_heavy=True)
        return paths


def _news(process: Process, old: np.ndarray, n_old: int, horizon: int) -> Decomposition:
    """The news in a process's values for its last rows, beside the `old` ones of so many curves."""
    is_new = ~np.isnan(process.values) & (process.values != old)
    start = min([process.ahead(old, n_old, n_old).start, *np.flatnonzero(is_new.any(axis=1))])
    ahead = process.starting_at(start, len(old), start)
    values, is_new = process.values[start:], is_new[start:]
    expected = ahead.mean(old[start:])
    surprises = (values - expected)[is_new]
    slopes = ahead.slopes(values, horizon)[is_new[~np.isnan(values)]]
    rows, cells = np.nonzero(is_new)
    return Decomposition(
        rows + horizon - len(values),
        cells,
        surprises,
        slopes * surprises[:, None, None],
        expected[-horizon:],
        ahead.mean(values)[-horizon:],
    )
