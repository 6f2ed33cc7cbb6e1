"""The fit of one model: its parameters, its curves, and the protocol of `Fitted` for them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from bayes_fdfm.components.observations import log_surprises
from bayes_fdfm.components.parametric import NelsonSiegel
from bayes_fdfm.defaults import screening
from bayes_fdfm.errors import InputError, suppress_warnings, warn
from bayes_fdfm.examine.plausibility import check_regressors_units, check_scenario
from bayes_fdfm.examine.screening import Screening, warn_of
from bayes_fdfm.examine.traits import is_constant
from bayes_fdfm.inference.linearisation import Linearisation
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction import news, paths, rotation, scenarios, updating
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.prediction.observing import observing, taking
from bayes_fdfm.prediction.resuming import latest_checkpoint
from bayes_fdfm.prediction.rolling import from_origins
from bayes_fdfm.prediction.simulation import simulate
from bayes_fdfm.read.shapes import Shapes, shapes_on
from bayes_fdfm.remedies import Option
from bayes_fdfm.results import archive
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Forecaster, Request, Reviser
from bayes_fdfm.results.forecast import Paths
from bayes_fdfm.results.summaries import Summaries
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.geometry import unit_sizes
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.table import Table, taken


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summaries):
    """Parameters estimated for a model, and the curves seen so far.

    Attributes
    ----------
    model : FDFM
    parameters : Dataset
        With leading dims (chain, draw), in the data's transformed units. For a surface or several
        series, its ``grid`` has a label for each cell, such as "30/0.9" or "coast/420".
    """

    model: Specification
    table: Table
    fitted: Table
    parameters: xr.Dataset
    # What was derived from the curves. `load` passes these, so that nothing is derived again.
    constants: Constants = field(default_factory=Constants, kw_only=True)
    linearisations: tuple[Linearisation, ...] = field(default=(), kw_only=True)
    checkpoint: Checkpoint = field(default=BEGINNING, kw_only=True)
    warm_start: Any = field(default=None, kw_only=True)  # where a quick refit ended

    @cached_property
    def fitted_curves(self) -> xr.DataArray:
        """The curves that the parameters were estimated on, with gaps for those `set_aside`."""
        return as_array(self.fitted)

    @cached_property
    def batch(self) -> Batch:
        """The fit as a batch of state-space systems."""
        batch = Batch.of(self.model, self.parameters, self.fitted)
        batch = replace(batch, constants=self.constants, linearisations=self.linearisations)
        batch = observing(batch, self._sound)
        return replace(batch, linearisations=batch.linearised())

    @cached_property
    def _screening(self) -> Screening:
        return screening(self.model, self.table, self.fitted)

    @cached_property
    def _sound(self) -> Table:
        """The curves, with gaps for what is set aside."""
        return self._screening.applied()

    @cached_property
    def _latest(self) -> Checkpoint:
        """The `checkpoint`, moved up to the last curves. The first one costs a pass over all."""
        return latest_checkpoint(self.batch, self.checkpoint)

    def prepare_to_forecast(self) -> None:
        _ = self._latest

    @property
    def _specification(self) -> Specification:
        return self.model

    @cached_property
    def refit_due(self) -> str | None:
        return updating.refit_reason(self.batch, self._sound, self.checkpoint)

    @property
    def leaves(self) -> list["Estimate"]:
        return [self]

    @property
    def calendar(self) -> Calendar:
        return self.batch.calendar

    @property
    def regressor_names(self) -> list[str]:
        return self.model.uses(self.fitted)

    @property
    def scales(self) -> list[str | None]:
        return [self.batch.transform.name]

    def named(self, names: Sequence[str]) -> Self:
        """The same fit, with the first factors under these names in every summary and picture."""
        if taken := set(self.model.dynamics.joined).intersection(names):
            raise InputError(f"{taken.pop()!r} is an observed series; give the factor another name")
        return self.relabelled(lambda parameters: rotation.named(parameters, names))

    def rotated(self, shapes: Shapes | NelsonSiegel) -> Self:
        """The same fit, with its factors mixed so that their loadings come nearest to these shapes.

        No forecast changes. Each factor is then in the units of its shape, and any factors beyond
        the shapes take what is left. Their shocks are independent in this order.

        Parameters
        ----------
        shapes : dict or NelsonSiegel
            From each name to a number, a value for each position, or a function of the positions.
            ``NelsonSiegel(0.0609)`` stands for its level, slope and curvature.
        """
        domain = self.table.domain
        if isinstance(shapes, NelsonSiegel):
            shapes = shapes.by_name(domain, self.model.n_factors)
        targets = shapes_on(domain, shapes)
        sizes = unit_sizes(domain, self.batch.assembly.setting.curves.frame().std().to_numpy())
        sizes, names = np.where(sizes > 0, sizes, 1.0), list(shapes)
        return self.relabelled(lambda own: rotation.rotated(own, names, targets, sizes))

    def relabelled(self, change: Callable[[xr.Dataset], xr.Dataset]) -> Self:
        """The fit after a change to how its parameters are shown."""
        return replace(self, parameters=change(self.parameters))

    def shown_as(self, other: "Estimate") -> Self:
        """The fit with the names and the rotation of an earlier fit of the same model."""
        names = [name for name in other.factor_names if isinstance(name, str)]
        if rotation.ROTATION in other.parameters:
            return self.rotated(dict(zip(names, other.loadings()["mean"], strict=True)))
        return self.named(names) if names else self

    def errors(self, n_latest: int) -> Table:
        return paths.recent_errors(self.batch, n_latest)

    def paths(self, request: Request, rng: np.random.Generator) -> Paths:
        wanted, ahead = request.wanted, request.future[request.n_real :]
        first = len(self.table) + request.start
        known = self._checked_origin(first + request.n_real)
        rows = slice(first, known + len(ahead))
        batch, history = self._with_future(known, ahead), self._sound[:known]
        self.batch.warn_of_extrapolation(wanted)
        checkpoint = self._latest if known == len(self.table) else self.checkpoint
        draws, series = simulate(
            batch, checkpoint, rows, wanted, request.noise, request.n_paths, request.members, rng
        )
        K, names = self.model.n_factors, self.model.dynamics.joined
        given = {name: batch.table.regressors[name][rows] for name in names}
        joined = {
            k: np.where(np.isnan(x), series[..., K + i], x)
            for i, (k, x) in enumerate(given.items())
        }
        cells = wanted or self.table.domain
        made = Paths(draws, cells, history, series[..., :K], None, self.factor_names, joined)
        if not ahead.observed.any() and all(
            np.isnan(x[request.n_real :]).all() for x in given.values()
        ):
            return made
        supposed = slice(known, rows.stop)
        scenarios.warn_of_unused(batch, supposed)
        return made._replace(scenario=scenarios.distance_and_probability(batch, supposed))

    def central(self, request: Request) -> np.ndarray:
        n, ahead = len(self.table), request.future[request.n_real :]
        rows = slice(max(n + request.start, 0), n + len(ahead))
        batch = self._with_future(n, ahead).thinned(request.n_paths or len(self.batch))
        values = batch.closed(
            batch.in_users_units(paths.mean_curves(batch, rows, request.noise), rows)
        )
        return taken(values, np.arange(len(values) - len(request.future), len(values)).clip(-1), 0)

    def reviser(self, future: Table) -> Reviser:
        if self.scales != ["log"]:
            raise InputError(
                f"a stress needs a model of log rates; fit with {Option('transform', 'log')}"
            )
        with suppress_warnings():  # of a refit, after a year that never happens
            updated = self.given(self.table.followed_by(future[:1]))
        batch = updated.batch.on(updated.batch.extended(len(updated.table), future[1:]))
        slopes, centre = news.slopes(batch, len(self.table)), updated.central(Request(future[1:]))
        return lambda values: batch.closed(
            centre * np.exp(np.tensordot(log_surprises(values, future[:1]), slopes, 1))
        )

    def _with_future(self, known: int, future: Table) -> Batch:
        """The batch given the first `known` curves, and then these rows."""
        if known == len(self.table) and not len(future):
            return self.batch
        batch = self.batch
        if known < len(self.table):  # with only such a change of level as had shown itself by then
            batch = observing(replace(batch, shift=None), self._sound.up_to(known))
        table = batch.extended(known, future) if len(future) else batch.table.up_to(known)
        if future.observed.any():
            if self.model.screen:
                check_scenario(future, self._sound)
            values = table.values.copy()
            supposed = future.values
            values[known : known + len(future)] = (
                supposed if batch.shift is None else batch.shift.undone(supposed, known)
            )
            table = table.with_values(values)
        return batch.on(table, n_real=known)

    def given(self, table: Table) -> Self:
        table = self._checked(table)
        updated = replace(self._on_cells_of(table), table=table, checkpoint=self._latest)
        warn_of(updated.set_aside, self.set_aside)
        updated.batch.warn_of_holidays(slice(len(self.table), None))
        updated.batch.warn_of_shocks(slice(len(self.table), None))
        if updated.refit_due:
            warn(f"a refit is due: {updated.refit_due}")
        return updated

    def explained(self, whole: Table, horizon: int, in_users_units: bool) -> Decomposition:
        if (wider := self._on_cells_of(whole)) is not self:
            return wider.explained(whole, horizon, in_users_units)
        known = len(whole) - horizon
        found = screening(self.model, self._checked(whole[:known]), self.fitted)
        warn_of(found.to_frame(), self.set_aside)
        sound = found.applied()
        if (shift := self.batch.shift) is not None:
            sound = sound.with_values(shift.undone(sound.values))
        batch = taking(self.batch, sound)
        batch = batch.on(batch.extended(known, whole[known:]))
        rows = slice(known, len(whole))
        parts = news.decompose(batch, self.batch.table.extended_to(whole.times).values, rows)
        if not in_users_units:
            return parts
        return news.in_users_units(
            parts, batch.assembly.setting.curves.values, batch.in_users_units
        )

    def rolled(
        self,
        later: Table,
        futures: Sequence[slice],
        members: Sequence[Members | None],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        n = len(self.table)
        runs = [slice(n + rows.start, n + rows.stop) for rows in futures]
        return from_origins(self.batch, self.table.followed_by(later), runs, members, n_paths, rng)

    def refitted(self, table: Table, sampling: Sampling, rng: np.random.Generator) -> Fitted:
        if is_constant(self.fitted):  # one of a group's series, which has nothing to estimate
            return replace(self, table=table, fitted=table, constants=Constants())
        return cast(Forecaster, self.model).refit(table, sampling, rng, self)

    def contents(self) -> Contents:
        groups = {"posterior": self.parameters}
        groups |= archive.checkpoint_groups(self._latest) | archive.derived_groups(self.batch, "")
        tables = {"curves": self.table, "fitted_curves": self.fitted}
        return Contents({"kind": "estimate", "model": self.model.to_toml()}, groups, tables)

    def __getstate__(self) -> dict[str, Any]:
        """The fields and what is slow to find again, for another process or a light copy."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        found = vars(self)
        if "batch" in found:
            state["linearisations"] = self.batch.linearisations
        if "_latest" in found:
            state["checkpoint"] = self._latest
        return state | {name: found[name] for name in ("left_out",) if name in found}

    def _checked(self, table: Table) -> Table:
        """The table with the fit's regressors, which must be in the units that they had."""
        table = table.conformed_to(self.table)
        if self.model.screen:
            check_regressors_units(table, self.table, self.batch.table, self.regressor_names)
        return table

    def _on_cells_of(self, table: Table) -> Self:
        """The fit, extended to the columns that moving positions have added to this table."""
        cells = table.domain
        if len(cells) == len(self.table.domain):
            return self
        if not self.table.domain.moves:
            raise InputError("this model takes no new positions; fit it again to all the curves")
        parameters = updating.on_more_cells(self.batch, self.parameters, cells)
        return replace(
            self, table=self.table.on(cells), fitted=self.fitted.on(cells), parameters=parameters
        )


@dataclass(frozen=True, eq=False, repr=False)
class QuickRefit(Estimate):
    """A quick fit that only has to forecast, so its draws are not aligned and it has no EM fit."""

    is_close: bool  # to the posterior

    @property
    def is_sound(self) -> bool:
        return self.is_close
