"""The Bayesian fit."""

import json
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm import compat
from bayes_fdfm.diagnostics import checks, findings
from bayes_fdfm.diagnostics.convergence import Convergence, assess
from bayes_fdfm.diagnostics.loo import leave_future_out, leave_one_out, log_likelihood, warn_of_unit
from bayes_fdfm.diagnostics.versus_em import versus_em
from bayes_fdfm.errors import check_choice, check_count, check_level, counted, warn
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import common_unit, drawn_given_the_rest
from bayes_fdfm.prediction.updating import would_gain_by_a_refit
from bayes_fdfm.results import archive
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.diagnosis import Diagnosis
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import as_index


class Sampler(Protocol):
    """A model that can sample its posterior again."""

    def posterior(self, curves: Table, sampling: Sampling, random_seed: Seed) -> "Fit": ...


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """Posterior draws, with signs and order aligned. See `Estimate` for forecasts and smoothing.

    Attributes
    ----------
    em : EMFit
        The starting point: the EM fit of ``model.em_form()``.
    sample_stats : Dataset (chain, draw)
    sampling : Sampling
        The sampler's settings, which any refit uses too.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> fit = bf.FDFM(2).fit(curves[:-1], sampler="quick", random_seed=1)
    >>> fit.loadings()["mean"].dims
    ('factor', 'grid')
    >>> fit.update(curves[-1:]).forecast(1)
    <Forecast 2011 to 2011, 12 positions, 1000 paths>
    """

    em: EMFit
    sample_stats: xr.Dataset
    sampling: Sampling

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ reads it.

        ``log_likelihood["curves"]`` is log p(curve | all other fitted curves, θ) in the data's own
        units. With heavy tails it is given the earlier curves instead, as a `FitWarning` says.
        ``az.compare`` then refuses to set it beside a fit without them: use `compare`.
        """
        warn_of_unit(self)
        return compat.inference_data(self._groups)

    def given(self, table: Table) -> Self:
        updated = super().given(table)
        if "left_out" in vars(self):  # it is slow to compute, and of the fitted curves alone
            vars(updated)["left_out"] = self.left_out
        return updated

    @property
    def has_posterior(self) -> bool:
        return True

    @property
    def is_sound(self) -> bool:
        return self.convergence.ok

    def predictive_idata(self, draws: int = 400, *, random_seed: Seed = None) -> Any:
        """A thinned posterior with a ``posterior_predictive`` group, for ArviZ's checks.

        Each curve is drawn again given all the others, as ``az.loo_pit`` needs. That function also
        needs a log-likelihood for each value, so here ``log_likelihood["curves"]`` repeats each
        curve's term along it; ``"whole_curves"`` is the one for ``az.loo``. With gaps, the observed
        values are listed along one dimension, ``cell``.
        """
        n_chains = self.parameters.sizes["chain"]
        length = self.parameters.sizes["draw"]
        each = math.ceil(check_count("draws", draws) / n_chains)
        kept = np.unique(np.linspace(0, length - 1, each, dtype=int))
        groups = {k: g.isel(draw=kept, missing_dims="ignore") for k, g in self._groups.items()}
        draws_kept = Batch.of(self.model, groups["posterior"], self.fitted).draws
        batch = replace(self.batch.on(self.fitted), draws=draws_kept)
        drawn = drawn_given_the_rest(batch, np.random.default_rng(random_seed))
        observed = groups["observed_data"]["curves"]
        terms = groups["log_likelihood"]["curves"]
        repeated = terms.broadcast_like(observed).transpose("chain", "draw", ...)
        rows = common_unit(batch).rows(batch)
        again = repeated.copy(data=drawn[:, rows].reshape(repeated.shape))
        tables = {
            "observed_data": observed,
            "log_likelihood": repeated,
            "posterior_predictive": again,
        }
        for name, table in tables.items():
            if observed.isnull().any():
                times, columns = (
                    xr.DataArray(i, dims="cell") for i in np.nonzero(observed.notnull().values)
                )
                table = table.isel(time=times, grid=columns, drop=True).reset_coords(drop=True)
            groups[name] = table.to_dataset(name="curves")
        groups["log_likelihood"]["whole_curves"] = terms
        return compat.inference_data(groups)

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        unit = common_unit(self.batch)
        rows = unit.rows(self.batch.on(self.fitted))
        cells = {
            "time": as_index(self.fitted.times[rows]),
            "grid": plain_labels(self.fitted.domain),
        }
        curves = xr.DataArray(self.fitted.values[rows], cells, list(cells))
        return {
            "posterior": self.parameters,
            "sample_stats": self.sample_stats,
            "log_likelihood": log_likelihood(self, unit),
            "observed_data": curves.to_dataset(name="curves"),
        }

    @cached_property
    def left_out(self) -> np.ndarray:
        """(sample, time): the terms of LOO, as `idata` has them."""
        return common_unit(self.batch).terms(self.batch.on(self.fitted))

    @cached_property
    def convergence(self) -> Convergence:
        """The worst R-hat and ESS, the divergences, and which factors the data do not need."""
        return assess(self.batch.on(self.fitted), self.sample_stats)

    def summary(self, var_names: list[str] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """ArviZ's table of estimates, R-hat and ESS; by default without the long parameters.

        A quick fit has no chains, and so only the estimates.
        """
        draws = self.parameters
        long = {"grid", "knot", "cohort"}
        brief = [str(name) for name, values in draws.items() if not long & set(values.dims)]
        names = [var_names] if isinstance(var_names, str) else var_names or brief
        for name in names:
            check_choice("parameter", name, draws)
        with np.errstate(invalid="ignore", divide="ignore"):  # a fixed value has no R-hat
            return compat.summary_table(
                draws[names], check_level(level), not self.sampling.is_quick
            )

    def diagnose(self) -> Diagnosis:
        """What is wrong with the sampling or the model, in words, each finding with its remedy."""
        found = findings.all_findings(self.batch, self.convergence, self.left_out, self.refit_due)
        return Diagnosis(self.convergence, tuple(found))

    def loo(self, *, refit: bool = False, random_seed: Seed = None) -> Any:
        """ArviZ's PSIS leave-one-curve-out result, with pointwise values.

        See `idata` for what each term is. Curves with a high Pareto k get a `FitWarning`. With
        `refit`, the model is instead fitted again without each of them; or, if there are more than
        ten, by ten quick fits that each leave out a tenth of them.
        """
        warn_of_unit(self)
        return leave_one_out(self, refit, np.random.default_rng(random_seed))

    def lfo(self, start: int | None = None, *, random_seed: Seed = None) -> xr.Dataset:
        """Leave-future-out: each curve's log predictive density given only those before it.

        One fit serves for as long as importance sampling stays reliable (Bürkner, Gabry & Vehtari
        2020). `start` is how many curves precede the first one scored; by default, three quarters.

        Returns
        -------
        Dataset
            The total ``elpd`` and its ``se``; ``pointwise``, ``pareto_k`` and ``refit`` by time.
        """
        return leave_future_out(self, start, np.random.default_rng(random_seed))

    def variance_shares(self, *, level: float = 0.9, random_seed: Seed = None) -> pd.DataFrame:
        """The share of the curves' variance over time due to each factor, effect and the noise."""
        return checks.variance_shares(self.batch, level, np.random.default_rng(random_seed))

    def pit(self) -> xr.DataArray:
        """(time, grid): where each value fell in its one-step forecast; uniform if calibrated."""
        return self._like_curves(checks.pit(self.batch), "pit")

    def residuals(self) -> xr.DataArray:
        """(time, grid): the transformed curves less their smooth part, in noise sds."""
        return self._like_curves(checks.residuals(self.batch), "residual")

    def residual_autocorrelation(
        self, n_lags: int = 10, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """(direction, lag): the correlation that the model leaves over time and along the curve."""
        return checks.autocorrelation(self.batch, n_lags, np.random.default_rng(random_seed))

    def predictive_check(
        self, source: str = "posterior", *, draws: int = 200, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Statistics of the data beside those of tables from the posterior or the prior."""
        check_choice("source", source, ["posterior", "prior"])
        batch = self.batch.on(self.fitted)
        rng = np.random.default_rng(random_seed)
        return checks.predictive(batch, source == "prior", draws, rng)

    def compare_em(
        self, *, bootstrap: int = 0, level: float = 0.9, random_seed: Seed = None
    ) -> pd.DataFrame:
        """EM's estimates, and GCV's smoothing, beside the posterior's.

        With `bootstrap` replicates, EM gets intervals of its own.
        """
        replicates = None
        if bootstrap:
            replicates = self.em.bootstrap(bootstrap, random_seed=random_seed).parameters
        return versus_em(self.parameters, self.em.estimates, replicates, level)

    def posterior_given(self, curves: Table, rng: np.random.Generator) -> Batch:
        """The posterior given other curves, sampled as this one was."""
        sampling = replace(self.sampling, progressbar=False)
        refit = cast(Sampler, self.model).posterior(curves, sampling, rng)
        for finding in findings.sampling_findings(refit.convergence):
            warn(f"in a refit: {finding}")
        return refit.batch

    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        if not (self.refit_due and would_gain_by_a_refit(self.batch, self._sound)):
            return self
        return cast(Self, cast(Sampler, self.model).posterior(self.table, sampling, rng))

    def contents(self) -> Contents:
        own = super().contents()
        attrs = own.attrs | self.em.attributes() | {"sampling": json.dumps(asdict(self.sampling))}
        groups = own.groups | self._groups | {"em": self.em.parameters}
        return own._replace(
            attrs=attrs, groups=groups | archive.derived_groups(self.em.batch, "em_")
        )

    def _like_curves(self, values: np.ndarray, name: str) -> xr.DataArray:
        return labelled(values, self.table.domain, {"time": self.table.times}, name)

    def __repr__(self) -> str:
        n, m = self.table.shape
        sampling = self.sampling
        source = "a quick approximation" if sampling.is_quick else f"{sampling.chains} chains"
        return (
            f"<Fit of {counted(self.model.n_factors, 'factor')} to {n} curves at {m} positions, "
            f"{source} of {sampling.draws} draws>"
        )
