"""A fit as a batch of state-space systems: 4,000 for a posterior, one for an EM fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.components import tails, terms, time_varying
from bayes_fdfm.components.observations import Gaussian
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import listing, warn
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.linearisation import Linearisation, assembled
from bayes_fdfm.inference.scaled import on_scale, shock_rows
from bayes_fdfm.inference.window import Resumed, Window
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.prediction.future import calendar_for, extended, warn_of_extrapolation
from bayes_fdfm.prediction.level_shift import LevelShift
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.scales.closure import Closure
from bayes_fdfm.scales.transforms import Transform
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table, taken

_FEW = 8
# The options of a model that takes its values as they are.
_AS_GIVEN: dict[str, Any] = {
    "transform": None,
    "bounds": None,
    "closed_above": None,
    "passing_shocks": False,
}


@dataclass(frozen=True, eq=False)
class Batch:
    """Draws of the parameters, with the curves that the factors are conditioned on.

    Attributes
    ----------
    model : FDFM
    draws : dict of arrays
        Each has a leading sample axis.
    table : Table
        In the user's units.
    n_fitted : int
        How many of the curves the parameters were estimated on.
    reference : Table, optional
        Those curves, if `table` no longer begin with exactly them.
    n_real : int, optional
        How many of the curves have happened, if any later ones hold a scenario.
    constants : Constants
    linearisations : tuple of Linearisation
        For counts, those already found. One that suits the curves is not sought again.
    checkpoint : Checkpoint
        Where `filtered` and `robust_values` start; see `resuming.resumed`.
    shift : LevelShift, optional
        What has been taken out of `table`, and is put back in their paths.
    completions : Completions, optional
        Each draw's own values for the curves that were seen in part.
    members : Members, optional
        The regressors that its paths have in the rows from `first_of_members` on.
    """

    model: Specification
    draws: Parameters
    table: Table
    n_fitted: int
    reference: Table | None = None
    n_real: int | None = None
    constants: Constants = field(default_factory=Constants)
    linearisations: tuple[Linearisation, ...] = ()
    checkpoint: Checkpoint = BEGINNING
    shift: LevelShift | None = None
    completions: "Completions | None" = None
    members: Members | None = None
    first_of_members: int = 0

    @classmethod
    def of(cls, model: Specification, parameters: xr.Dataset, fitted: Table) -> "Batch":
        """A batch from parameters with leading dims (chain, draw), and the fitted curves."""
        draws = {str(k): v.to_numpy().reshape(-1, *v.shape[2:]) for k, v in parameters.items()}
        return cls(model, draws, fitted, len(fitted))

    @classmethod
    def at(cls, model: Specification, parameters: Parameters, fitted: Table) -> "Batch":
        """A batch of one draw, from a single set of parameters and the fitted curves."""
        return cls(model, {name: x[None] for name, x in parameters.items()}, fitted, len(fitted))

    @property
    def fitted(self) -> Table:
        """The curves that the parameters were estimated on."""
        return self.table[: self.n_fitted] if self.reference is None else self.reference

    @cached_property
    def transform(self) -> Transform:
        """The transform for the whole table."""
        return self.transform_in(slice(None), None)

    def transform_in(self, rows: slice | np.ndarray, wanted: Domain | None) -> Transform:
        """The transform for some rows of the table, on the grid or at other positions."""
        return self.observations.transform(
            self.model.transform, self.fitted, self.constants, self.table.times[rows], wanted
        )

    def in_users_units(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """Some rows' values, from the model's scale."""
        values = self.transform_in(rows, None).inverse(values)
        return values if self.shift is None else self.shift.applied(values, rows.start)

    @cached_property
    def observations(self) -> Gaussian:
        return observation_model(self.model, self.table)

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_for(self.table.times, self.fitted, self.constants)

    @cached_property
    def closure(self) -> Closure | None:
        return Closure.of(self.model.closed_above, self.fitted)

    @cached_property
    def assembly(self) -> Assembly:
        setting = on_scale(self.model, self._unscaled(), self.transform)
        return assembled(self.model, setting, self.draws, self.linearisations)

    def _unscaled(self) -> Setting:
        return Setting(
            self.table,
            self.model.n_factors,
            self.n_fitted,
            reference=self.fitted,
            n_real=self.n_real,
            constants=self.constants,
            original=self.table,
        )

    def linearised(self) -> tuple[Linearisation, ...]:
        """The linearisations, if any: of the fitted curves, and of all if there are more."""
        if not self.observations.is_linearised:
            return ()
        fitted = Linearisation.of(self.on(self.fitted).assembly.setting)
        whole = replace(self, linearisations=(fitted, *self.linearisations)).assembly.setting
        return (fitted,) if fitted.suits(whole) else (fitted, Linearisation.of(whole))

    @cached_property
    def continued(self) -> Parameters:
        """The draws, with whatever changes over time carried to the end of the curves."""
        return self.assembly.continued(self.draws)

    @cached_property
    def complete(self) -> Parameters:
        """The `continued` draws, with what any later curves have taught about volatility."""
        setting = self.assembly.setting
        draws = self.continued
        is_updated = setting.counts[self.n_fitted :].any()
        if not (self.model.dynamics.varying_scale and is_updated) or "scale_shift" in draws:
            return draws
        frozen = time_varying.frozen_shift(draws, setting)
        systems = (self.assembly.system(draw)[0] for draw in _each(draws | {"scale_shift": frozen}))
        surprises = [s.surprises(self.model.n_factors)[self.n_fitted :] for s in systems]
        learned = time_varying.learned_shift(draws, setting, np.array(surprises))
        return draws | {"scale_shift": frozen + learned}

    @cached_property
    def window(self) -> Window:
        """The rows from the checkpoint on."""
        return Window(self.assembly, slice(self.checkpoint.time, None))

    def filtered(self) -> Iterator[tuple[Parameters, Resumed]]:
        """Each draw, and its system in the `window`."""
        seen = self._seen_by_draw()
        for s, draw in enumerate(self):
            own = seen and (seen.rows, seen.values[s])
            yield draw, self.window.resumed(draw, self.checkpoint.state(s), own)

    def _seen_by_draw(self) -> "Completions | None":
        """The `completions`, and any values in the members' rows less each member's effect."""
        if self.members is None or not self.has_values_among_members:
            return self.completions
        own, first = self.completions, self.first_of_members
        rows = slice(first if own is None else min(first, own.rows[0]), first + self.members.n_rows)
        values = self.assembly.setting.curves[rows].to_last_value().values
        rows = slice(rows.start, rows.start + len(values))
        values = np.tile(values, (len(self), 1, 1))
        if own is not None:
            values[:, own.rows - rows.start] = own.values
        values -= self.member_effects(self.members.of_paths(len(self)), self.draws, rows)
        return Completions(np.arange(rows.start, rows.stop), values)

    @property
    def has_values_among_members(self) -> bool:
        """Whether the members' rows have values, which then say something else under each."""
        later = self.assembly.setting.observed[self.first_of_members :]
        return self.members is not None and bool(later[: self.members.n_rows].any())

    def member_effects(self, chosen: np.ndarray, draws: Parameters, rows: slice) -> np.ndarray:
        """(path, row, grid): what each path's chosen member adds to these rows, under its draw."""
        assert self.members is not None
        first, (distinct, index) = self.first_of_members, np.unique(chosen, return_inverse=True)
        future = self.table[first : first + self.members.n_rows]
        departures = self.members.only(distinct).departures(future)
        total = np.zeros((len(chosen), *future.shape))
        for term, curves in self.model.mean.by_term(draws, self.assembly.setting):
            if term.regressor in departures:
                changes = term.changes(departures[term.regressor], first)
                for change, curve in zip(changes, curves.swapaxes(0, 1), strict=True):
                    total += change[index] * curve[:, None]
        own = np.arange(rows.start, rows.stop) - first
        return np.nan_to_num(taken(total, np.where(own < len(future), own, -1).clip(-1), 1))

    def with_members(self, members: Members | None, first: int, n_paths: int) -> "Batch":
        """A copy for so many paths, which have these members in the rows from `first` on."""
        if members is None:
            return self
        other = self._with_same_assembly(members=members.for_paths(n_paths), first_of_members=first)
        vars(other).update(continued=self.continued, robust_values=self.robust_values)
        return other

    @cached_property
    def robust_values(self) -> np.ndarray:
        """The transformed curves, less what a few of the draws' robust weights take off spikes.

        They are NaN before the checkpoint.
        """
        values = self.assembly.setting.curves.values.copy()
        values[: self.checkpoint.time] = np.nan
        if tails.of(self.draws).discounts_spikes:
            few = self.thinned(_FEW)
            discounted = sum(
                self.assembly.noise.coloured(draw, self.window.links, filtered.discounted)
                for draw, (filtered, _) in few.filtered()
            )
            values[self.checkpoint.time :] -= discounted / len(few)
        return values

    def warn_of_extrapolation(self, wanted: Domain | None) -> None:
        """Say if any cell that is wanted lies beyond the values, unless the curves go round."""
        if self.closure is not None:  # older ages follow its curve, with or without values
            cells = wanted or self.table.domain
            wanted = cells[cells.grid <= max(self.closure.age, cells.grid.min())]
        if not getattr(self.model.loadings, "periodic", False):
            warn_of_extrapolation(self.table, wanted)

    def warn_of_holidays(self, rows: slice) -> None:
        """Say where these curves may be holidays that the fit takes as ordinary days."""
        terms.warn_of_holidays(self.assembly.setting, self.model.mean.holidays, rows)

    @cached_property
    def shocks(self) -> np.ndarray:
        """(time,): the curves that the model omits as passing shocks."""
        return shock_rows(self.model, self._unscaled())

    def warn_of_shocks(self, rows: slice) -> None:
        """Say which of these curves the model omits as passing shocks."""
        times = self.table.times[rows][self.shocks[rows]]
        if len(times):
            warn(
                f"the curves of {listing(map(label, times))} lie far off the trend, so they are "
                "taken as a passing shock and do not affect the forecast; they count again if "
                "three in a row stay as far off"
            )

    def __len__(self) -> int:
        return len(self.draws["loadings"])

    def __iter__(self) -> Iterator[Parameters]:
        return _each(self.complete)

    def extended(self, known: int, future: Table) -> Table:
        """The first `known` curves, then empty ones with the regressors of the `future`."""
        names = self.model.mean.names(self.fitted)
        return extended(self.table, self.calendar, known, future, names, self.model.screen)

    def on(self, curves: Table, n_real: int | None = None) -> "Batch":
        """A batch of the same draws, given other curves that start at the same time."""
        return replace(
            self, table=curves, reference=self.fitted, n_real=n_real, checkpoint=BEGINNING
        )

    def starting_at(self, checkpoint: Checkpoint) -> "Batch":
        """A copy of the batch, with a checkpoint that is known to hold for it."""
        return self._with_same_assembly(checkpoint=checkpoint)

    def thinned(self, most: int) -> "Batch":
        """A batch of at most `most` draws, evenly spaced."""
        if len(self) <= most:
            return self
        return self.resampled(most)

    def resampled(self, count: int) -> "Batch":
        """A batch of `count` draws, evenly spaced. If there are fewer, each is repeated."""
        kept = np.arange(count) * len(self) // count
        source = self.complete if count > len(self) or "complete" in vars(self) else self.continued
        own = self.completions and self.completions._replace(values=self.completions.values[kept])
        return self._with_same_assembly(
            draws={name: x[kept] for name, x in source.items()},
            checkpoint=self.checkpoint.of_draws(kept),
            completions=own,
        )

    def without_future_shocks(self) -> "Batch":
        """A copy in which the cohorts not yet born have their expected effects."""
        if "cohort_sd" not in self.draws:
            return self
        return self._with_same_assembly(
            draws=self.draws | {"cohort_sd": 0 * self.draws["cohort_sd"]}
        )

    def closed(self, values: np.ndarray) -> np.ndarray:
        """(..., grid) values in the user's units, with any closed ages on their smooth curve."""
        grid = self.table.domain.grid
        return values if self.closure is None else self.closure.applied(values, grid, 0 * grid)

    def filled_with(self, values: np.ndarray) -> "Batch":
        """A copy whose filter sees these values on the model's scale, in fewer gaps."""
        other = replace(self, checkpoint=BEGINNING)
        vars(other)["assembly"] = Assembly(self.model, self.assembly.setting.filled_with(values))
        return other

    def completed_by(self, completions: "Completions") -> "Batch":
        """A copy of the batch in which each draw has its own values of some curves."""
        return self._with_same_assembly(draws=self.complete, completions=completions)

    def _with_same_assembly(self, **changes: Any) -> "Batch":
        other = replace(self, **changes)
        vars(other)["assembly"] = self.assembly
        return other

    def linear(self) -> "Batch":
        """The Gaussian systems behind this batch: on the model's scale, with its robust values."""
        setting = self.assembly.setting
        return Batch(
            replace(self.model, **_AS_GIVEN, observations=_OnScale(setting)),
            tails.without(self.complete),
            setting.curves.with_values(self.robust_values),
            self.n_fitted,
            self.fitted,
            constants=self.constants,
        )


@dataclass(frozen=True, repr=False)
class _OnScale(Gaussian):
    """Values that have been put on the model's scale, with the variances that they have there."""

    setting: Setting

    def variances(self, table: Table) -> np.ndarray | None:
        return self.setting.variances


class Completions(NamedTuple):
    """Some rows, and their (sample, row, grid) values on the model's scale."""

    rows: np.ndarray
    values: np.ndarray


def _each(draws: Parameters) -> Iterator[Parameters]:
    for values in zip(*draws.values(), strict=True):
        yield dict(zip(draws, values, strict=True))
