"""A fit as a batch of state-space systems: 4,000 for a posterior, one for an EM fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.components import tails, terms, time_varying
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.data.calendar import fitted_calendar
from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.counts import has_exposures
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.transforms import Transform, fit_transform
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.inference import poisson
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.poisson import Linearisation
from bayes_fdfm.specification import Specification

_FEW = 8


@dataclass(frozen=True, eq=False)
class Batch:
    """Draws of the parameters, with the curves that the factors are conditioned on.

    Attributes
    ----------
    model : FDFM
    draws : dict of arrays
        Each has a leading sample axis.
    curves : DataArray
        In the user's units.
    n_fitted : int
        How many of the curves the parameters were estimated on.
    reference : DataArray, optional
        Those curves, if `curves` no longer begin with exactly them.
    n_real : int, optional
        How many of the curves have happened, if any later ones hold a scenario.
    constants : Constants
    linearisations : tuple of Linearisation
        For counts, those already found. One that suits the curves is not sought again.
    """

    model: Specification
    draws: Parameters
    curves: xr.DataArray
    n_fitted: int
    reference: xr.DataArray | None = None
    n_real: int | None = None
    constants: Constants = field(default_factory=Constants)
    linearisations: tuple[Linearisation, ...] = ()

    @classmethod
    def of(cls, model: Specification, parameters: xr.Dataset, fitted: xr.DataArray) -> "Batch":
        """From parameters with leading dims (chain, draw), and the curves behind them."""
        draws = {str(k): v.to_numpy().reshape(-1, *v.shape[2:]) for k, v in parameters.items()}
        return cls(model, draws, fitted, len(fitted))

    @property
    def fitted(self) -> xr.DataArray:
        """The curves that the parameters were estimated on."""
        return self.curves[: self.n_fitted] if self.reference is None else self.reference

    @cached_property
    def transform(self) -> Transform:
        return fit_transform(self.model.transform, self.fitted, self.constants)

    @cached_property
    def calendar(self) -> Calendar:
        return fitted_calendar(times_of(self.fitted), self.constants)

    @cached_property
    def assembly(self) -> Assembly:
        values = poisson.on_scale(self.curves, self.model.transform, self.transform)
        setting = Setting(
            values, self.model.n_factors, self.n_fitted, self.fitted, self.n_real, self.constants
        )
        if setting.variances is None or self.model.transform is None:
            return Assembly(self.model, setting)
        for known in self.linearisations:
            if known.suits(values):
                return Assembly(self.model, replace(setting, curves=known.applied(values)))
        assembly = Assembly(self.model, setting)
        centre = {name: x.mean(axis=0) for name, x in assembly.continued(self.draws).items()}
        return poisson.settled(assembly, tails.without(centre))

    def linearised(self) -> tuple[Linearisation, ...]:
        """For counts, the linearisation of the fitted curves, and of all if there are more."""
        if not has_exposures(self.curves):
            return ()
        fitted = Linearisation.of(self.on(self.fitted).assembly.setting.curves)
        whole = replace(self, linearisations=(fitted, *self.linearisations)).assembly.setting.curves
        return (fitted,) if fitted.suits(whole) else (fitted, Linearisation.of(whole))

    @cached_property
    def continued(self) -> Parameters:
        """The draws, with whatever changes over time carried to the end of the curves."""
        return self.assembly.continued(self.draws)

    @cached_property
    def complete(self) -> Parameters:
        """The same, and with what any later curves have taught about volatility."""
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
    def believed(self) -> np.ndarray:
        """The transformed curves, less what a few of the draws doubt in any spikes."""
        values = self.assembly.setting.curves.to_numpy()
        few = self.thinned(_FEW)
        if not (self.model.noise.heavy_tails and tails.are_heavy(self.draws)):
            return values
        discounted = np.zeros_like(values)
        for draw in few:
            *_, spells = self.assembly.filtered(draw)
            assert spells is not None
            discounted += self.model.noise.coloured(
                draw, self.assembly.design["noise"], spells.discounted
            )
        return values - discounted / len(few)

    def warn_of_holidays(self, rows: slice) -> None:
        """Say where these curves may be holidays that the fit takes as ordinary days."""
        terms.warn_of_holidays(self.assembly.setting, self.model.mean.holidays, rows)

    def __len__(self) -> int:
        return len(self.draws["loadings"])

    def __iter__(self) -> Iterator[Parameters]:
        return _each(self.complete)

    def on(self, curves: xr.DataArray, n_real: int | None = None) -> "Batch":
        """The same draws, given other curves that start at the same time."""
        return replace(self, curves=curves, reference=self.fitted, n_real=n_real)

    def thinned(self, most: int) -> "Batch":
        """At most so many draws, evenly spaced."""
        if len(self) <= most:
            return self
        kept = np.arange(most) * len(self) // most
        thin = replace(self, draws={name: x[kept] for name, x in self.continued.items()})
        vars(thin)["assembly"] = self.assembly
        return thin

    def linear(self) -> "Batch":
        """The Gaussian systems behind this batch: on the model's scale, given what is believed."""
        curves = self.assembly.setting.curves.copy(data=self.believed)
        model = replace(self.model, transform=None)
        return Batch(
            model,
            tails.without(self.complete),
            curves,
            self.n_fitted,
            self.fitted,
            constants=self.constants,
        )


class Refit(NamedTuple):
    """What a backtest gets from a model: batches to pool, and a start for the next refit."""

    batches: list[Batch]
    weights: np.ndarray
    is_sound: bool
    warm_start: Any


def _each(draws: Parameters) -> Iterator[Parameters]:
    for values in zip(*draws.values(), strict=True):
        yield dict(zip(draws, values, strict=True))
