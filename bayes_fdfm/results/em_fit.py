"""The penalised-likelihood fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_fdfm.components.base import Setting
from bayes_fdfm.components.scope import Pilot
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.errors import check_count
from bayes_fdfm.inference import em
from bayes_fdfm.inference.alignment import align
from bayes_fdfm.inference.bootstrap import Resampler
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.pointwise import given_the_past


@dataclass(frozen=True, eq=False, repr=False)
class EMFit(Estimate):
    """Point estimates by EM and GCV. Its bands ignore the estimates' error until `bootstrap`.

    Attributes
    ----------
    converged : bool
    n_iterations : int
    n_parameters : float
        The effective number, each smooth curve counting as the trace of its smoother.
    sequential : bool
    """

    converged: bool
    n_iterations: int
    n_parameters: float
    sequential: bool

    @classmethod
    def _estimate(
        cls, model: Any, curves: xr.DataArray, sequential: bool = False, **stop: Any
    ) -> "EMFit":
        setting, scaling = prepare(model, curves)
        outcome = em.estimate(model, setting, scaling, sequential, **stop)
        parameters = _dataset(model, setting, [outcome])
        ending = outcome.converged, outcome.n_iterations, outcome.n_parameters
        return cls(model, curves, curves, parameters, *ending, sequential)

    @property
    def estimates(self) -> xr.Dataset:
        """The parameters without chain and draw; after `bootstrap`, their averages."""
        return self.parameters.mean(["chain", "draw"])

    @cached_property
    def log_likelihood(self) -> float:
        """Of the fitted curves in their own units, with the factors integrated out."""
        return float(given_the_past(self._batch.on(self.fitted_curves)).sum(axis=1).mean())

    @property
    def bic(self) -> float:
        """-2 `log_likelihood` + `n_parameters` × log(number of curves). Lower is better."""
        n = observed_rows(self.fitted_curves).sum()
        return float(-2 * self.log_likelihood + self.n_parameters * np.log(n))

    def bootstrap(self, n_replicates: int = 200, *, random_seed: Any = None) -> "EMFit":
        """Refit to tables resampled from the residuals (Hays 2011, section 6.5).

        The result has a draw for each replicate, so its loadings have intervals and its forecast
        bands allow for estimation error.
        """
        rng, batch = np.random.default_rng(random_seed), self._batch.on(self.fitted_curves)
        setting, scaling = prepare(self.model, self.fitted_curves)
        point = {name: values.mean(axis=0) for name, values in batch.draws.items()}
        resampler, outcomes = Resampler(batch.assembly, point), []
        with threadpool_limits(1):
            for _ in range(check_count("n_replicates", n_replicates, 2)):
                table = replace(setting, curves=setting.curves.copy(data=resampler.table(rng)))
                outcomes.append(em.estimate(self.model, table, scaling, self.sequential, 1e-4))
        draws = _dataset(self.model, setting, outcomes)
        return replace(self, parameters=align(self.model, draws, point["loadings"]))

    def _pilot_for(self, model: Any) -> Pilot:
        pilot = pilot_at(self._batch.assembly, next(iter(self._batch)))
        return model.loadings.express(pilot, self.curves["grid"].to_numpy())

    def __repr__(self) -> str:
        n, m = self.curves.shape
        state = "converged" if self.converged else "not converged"
        return (
            f"<EMFit of {self.model.n_factors} factor(s) to {n} curves at {m} positions, {state}>"
        )


def _dataset(model: Any, setting: Setting, outcomes: list[em.Outcome]) -> xr.Dataset:
    variables = {
        name: (("chain", "draw", *dims), np.array([[o.parameters[name] for o in outcomes]]))
        for name, dims in outcomes[0].dims.items()
    }
    draws = xr.Dataset(
        variables, {"chain": [0], "draw": range(len(outcomes)), "grid": setting.grid}
    )
    labels: dict[str, Any] = {dim: 1 + np.arange(draws.sizes[dim]) for dim in ("factor", "lag")}
    if "effects" in draws:
        labels["effect"] = list(model.mean.effects(setting)[0])
    return draws.assign_coords(labels)
