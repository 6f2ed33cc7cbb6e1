"""The penalised-likelihood fit."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, cast

import numpy as np
import xarray as xr

from bayes_fdfm.errors import check_count, counted
from bayes_fdfm.prediction.pointwise import given_the_past
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.table.aliases import Seed


class Resampler(Protocol):
    """A model that can fit itself again by EM."""

    def replicates(self, em: "EMFit", count: int, rng: np.random.Generator) -> xr.Dataset: ...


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

    Examples
    --------
    >>> fit = bf.FDFM(2).fit_em(bf.load_example("el_nino"))
    >>> fit.converged
    True
    """

    converged: bool
    n_iterations: int
    n_parameters: float
    sequential: bool

    @property
    def estimates(self) -> xr.Dataset:
        """The parameters without chain and draw; after `bootstrap`, their averages."""
        return self.parameters.mean(["chain", "draw"])

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood of the fitted curves in their units, with factors integrated out."""
        return float(given_the_past(self.batch.on(self.fitted)).sum(axis=1).mean())

    @property
    def bic(self) -> float:
        """-2 `log_likelihood` + `n_parameters` × log(number of curves). Lower is better."""
        n = self.fitted.has_values.sum()
        return float(-2 * self.log_likelihood + self.n_parameters * np.log(n))

    def bootstrap(self, n_replicates: int = 200, *, random_seed: Seed = None) -> "EMFit":
        """Refit to tables resampled from the residuals (Hays 2011, section 6.5).

        The result has a draw for each replicate, so its loadings have intervals and its forecast
        bands allow for estimation error.
        """
        count = check_count("n_replicates", n_replicates, 2)
        rng = np.random.default_rng(random_seed)
        parameters = cast(Resampler, self.model).replicates(self, count, rng)
        return replace(self, parameters=parameters, linearisations=())

    def attributes(self) -> dict[str, str]:
        """What a saved file says about this fit, beyond its parameters."""
        ending = ["converged", "n_iterations", "n_parameters", "sequential"]
        em = json.dumps({name: getattr(self, name) for name in ending})
        return {"em_model": self.model.to_toml(), "em": em}

    def contents(self) -> Contents:
        own = super().contents()
        return own._replace(attrs=own.attrs | self.attributes())

    def __repr__(self) -> str:
        n, m = self.table.shape
        state = "converged" if self.converged else "not converged"
        factors = counted(self.model.n_factors, "factor")
        return f"<EMFit of {factors} to {n} curves at {m} positions, {state}>"
