"""Finding and keeping the linearisation of an observation model that needs one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.specification import Specification

_ROUNDS = 30
_TOLERANCE = 1e-3
_SETTLED = 0.2  # on the model's scale


class Linearisation(NamedTuple):
    """Counts and their exposures, with the values and variances that stand in for them.

    Each is (time, grid), up to the last curve that has a count.
    """

    counts: np.ndarray
    exposures: np.ndarray
    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, setting: Setting) -> "Linearisation":
        table = setting.table
        exposures = np.ones(table.values.shape) if table.exposures is None else table.exposures
        counts = table.values * exposures
        counted = ~np.isnan(counts)
        stop = np.flatnonzero(counted.any(axis=1))[-1] + 1
        tables = counts, exposures, setting.curves.values, np.asarray(setting.variances)
        return cls(*(np.where(counted, each, np.nan)[:stop] for each in tables))

    def suits(self, setting: Setting) -> bool:
        """Whether the setting has the same counts and exposures."""
        other = Linearisation.of(setting)
        return np.array_equal(self[:2], other[:2], equal_nan=True)

    def applied(self, setting: Setting) -> Setting:
        """A setting that it suits, linearised as it says."""
        values = setting.curves.values.copy()
        variances = np.array(setting.variances)
        counted = np.nonzero(~np.isnan(self.counts))
        values[counted] = self.values[counted]
        variances[counted] = self.variances[counted]
        return replace(setting, curves=setting.curves.with_values(values), variances=variances)


def linearised_at(assembly: Assembly, parameters: Parameters) -> Assembly:
    """The assembly with its values linearised where these parameters put the curves."""
    for _ in range(_ROUNDS if assembly.observations.is_linearised else 0):
        residuals = pilot_at(assembly, parameters).residuals
        setting, moved = assembly.observations.relinearised(
            assembly.setting, residuals, parameters["noise_sd"]
        )
        assembly = Assembly(assembly.model, setting)
        if moved < _TOLERANCE:
            break
    return assembly


def is_settled(old: Assembly, new: Assembly) -> bool:
    """Whether a new linearisation is near the old at every position, on average over time."""
    before, after = (each.observations.denoised(each.setting) for each in (old, new))
    moves = np.nansum(after - before, axis=0) / new.setting.observed.sum(axis=0).clip(1)
    return bool(np.abs(moves).max() < _SETTLED)


def assembled(
    model: Specification, setting: Setting, draws: Parameters, known: Sequence[Linearisation]
) -> Assembly:
    """The assembly for a batch of draws: under a known linearisation, or that at their mean."""
    assembly = Assembly(model, setting)
    if not assembly.observations.is_linearised:
        return assembly
    for linearisation in known:
        if linearisation.suits(setting):
            return Assembly(model, linearisation.applied(setting))
    centre = {name: x.mean(axis=0) for name, x in assembly.continued(draws).items()}
    return linearised_at(assembly, tails.without(centre))
