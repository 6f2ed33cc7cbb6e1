"""Pooling several models, or windows, into one forecast."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_fdfm.errors import InputError, check_choice, check_count
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.results.fitted import Fitted, Forecaster
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.table import Table


@runtime_checkable
class Member(Forecaster, Protocol):
    """A model that a pool can hold: an `FDFM`, a `FunctionalAR`, an `Auto`, a `Group` or a pool."""

    def fit(self, curves: Curves, *, random_seed: Seed) -> Fitted: ...


@dataclass(frozen=True)
class Ensemble:
    """Every one of some models, fitted to every one of some windows.

    Parameters
    ----------
    models : sequence of FDFM, FunctionalAR, Auto, Group or Ensemble
    windows : sequence of int or None
        How many of the latest curves to fit; None for all.
    weights : {"equal", "stacked"}
        Stacked weights are those under which the members' average best forecasts the latest curves
        one step ahead, shrunk toward equal ones.
    paired : bool
        Fit only the first model to the first window, the second to the second, and so on.
    horizon : int
        How far ahead the pool will forecast. The farther, the more stacked weights are shrunk.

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
    horizon: int = 1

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
        check_count("horizon", self.horizon, 1, limits.HORIZON)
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
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        exposures: Curves | None = None,
        random_seed: Seed = None,
        **sampling: Any,
    ) -> EnsembleFit:
        """Fit each member as `FDFM.fit` does, with these settings, such as ``sampler="quick"``."""
        curves = with_past_only(as_table(curves, regressors, exposures), past_only, archive)
        rng = np.random.default_rng(random_seed)
        warn_unused(regressor_keys(regressors, curves), self.uses(curves))
        fits = [
            model.fit(curves.latest(window), random_seed=rng, **sampling)
            for model, window in self.members
        ]
        return self.pooled(fits)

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
                table.latest(window), sampling, rng, earlier and earlier.members[i], horizon
            )
            for i, (model, window) in enumerate(self.members)
        ]
        return self.pooled(fits)

    def pooled(self, fits: Sequence[Fitted]) -> EnsembleFit:
        """The pool of these fits of the `members`."""
        windows = [window for _, window in self.members]
        return EnsembleFit.of(fits, windows, self.horizon if self.weights == "stacked" else None)
