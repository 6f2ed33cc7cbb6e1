"""Pooling several models, or windows, into one forecast."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_fdfm.auto.trials import Holdout, trial
from bayes_fdfm.errors import InputError, check_choice, check_count
from bayes_fdfm.evaluation.naive import held_out
from bayes_fdfm.evaluation.scores import stacking_weights
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.results.fitted import Fitted, Forecaster
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.table import Table


@runtime_checkable
class Member(Forecaster, Protocol):
    """A model that a pool can hold: an `FDFM`, an `Auto`, a `Group` or another `Ensemble`."""

    def fit(self, curves: Curves, *, random_seed: Seed) -> Fitted: ...


@dataclass(frozen=True)
class Ensemble:
    """Every one of some models, fitted to every one of some windows.

    Parameters
    ----------
    models : sequence of FDFM, Auto, Group or Ensemble
    windows : sequence of int or None
        How many of the latest curves to fit; None for all.
    weights : {"equal", "stacked"}
        Stacked weights give the mixture that best predicts the latest curves one step ahead, from
        fits that had not seen them (Yao et al. 2018).
    paired : bool
        Fit only the first model to the first window, the second to the second, and so on.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> ensemble = bf.Ensemble([bf.FDFM(1), bf.FDFM(2)])
    >>> ensemble.fit(curves, sampler="quick", random_seed=1).weights
    array([0.5, 0.5])
    """

    models: Sequence[Member]
    _: KW_ONLY
    windows: Sequence[int | None] = (None,)
    weights: str = "equal"
    paired: bool = False

    def __post_init__(self) -> None:
        models = tuple(self.models) if isinstance(self.models, Sequence) else (self.models,)
        if not models or not all(isinstance(model, Member) for model in models):
            raise InputError(
                f"models must list one or more of FDFM, Auto and Group, not {self.models!r}"
            )
        listed = self.windows if isinstance(self.windows, Sequence) else [self.windows]
        windows = tuple(w if w is None else check_count("each window", w, 2) for w in listed)
        check_count("the number of windows", len(windows))
        check_choice("weights", self.weights, ["equal", "stacked"])
        if self.paired and len(models) != len(windows):
            raise InputError(f"cannot pair {len(models)} models with {len(windows)} windows")
        object.__setattr__(self, "models", models)
        object.__setattr__(self, "windows", windows)

    @property
    def members(self) -> list[tuple[Member, int | None]]:
        """The model and the window of each fit."""
        if self.paired:
            return list(zip(self.models, self.windows, strict=True))
        return list(product(self.models, self.windows))

    def fit(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        random_seed: Seed = None,
        **sampling: Any,
    ) -> EnsembleFit:
        """Fit each member as `FDFM.fit` does, with these settings, such as ``sampler="quick"``."""
        curves = as_table(curves, regressors, exposures)
        rng = np.random.default_rng(random_seed)
        warn_unused(regressor_keys(regressors, curves), self.uses(curves))
        fits = [
            model.fit(curves[-(window or 0) :], random_seed=rng, **sampling)
            for model, window in self.members
        ]
        return self._pooled(fits, curves)

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to this table may use."""
        return [name for model in self.models for name in model.uses(table)]

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> EnsembleFit:
        """A fit for a backtest."""
        rng = np.random.default_rng(random_seed)
        fits = [
            model.refit(
                table[-(window or 0) :], sampling, rng, earlier and earlier.members[i], horizon
            )
            for i, (model, window) in enumerate(self.members)
        ]
        return self._pooled(fits, table)

    def _pooled(self, fits: list[Fitted], table: Table) -> EnsembleFit:
        weights = np.full(len(fits), 1 / len(fits))
        if self.weights == "stacked":
            if any(fit.leaves[0].table.domain.series != table.domain.series for fit in fits):
                raise InputError("stacking scores each member as one model, and a group is several")
            weights = self._stacked([fit.leaves[0].model for fit in fits], table)
        return EnsembleFit(tuple(fits), weights, tuple(window for _, window in self.members))

    def _stacked(self, chosen: list[FDFM], curves: Table) -> np.ndarray:
        n_tested = held_out(len(curves))
        densities = []
        for model, (_, window) in zip(chosen, self.members, strict=True):
            own = curves[-(window + n_tested if window else 0) :]
            result = trial(model, Holdout(own, len(own) - n_tested, horizon=1, seed=0), None)
            if result.error:
                raise InputError(f"stacking holds out {n_tested} curves, and then {result.error}")
            densities.append(result.log_densities)
        return stacking_weights(np.transpose(densities))
