"""The Bayesian fit."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm import compat
from bayes_fdfm.diagnostics import checks, findings, sensitivity
from bayes_fdfm.diagnostics.convergence import Convergence, assess
from bayes_fdfm.diagnostics.loo import leave_future_out, leave_one_out, log_likelihood, warn_of_unit
from bayes_fdfm.diagnostics.versus_em import versus_em
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level, counted, warn
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction import rotation
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import common_unit
from bayes_fdfm.prediction.updating import would_gain_by_a_refit
from bayes_fdfm.results import archive, for_arviz
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.diagnosis import Diagnosis
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import as_index

_MOST_SCALED = 1000  # draws, for power-scaling
_FAR = 30  # steps ahead, at which a band's debt to the priors is judged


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
        return self._keeping_terms(super().given(table))

    def _keeping_terms(self, other: Self) -> Self:
        """The other fit with these terms of LOO, which are slow, and of the fitted curves alone."""
        if "left_out" in vars(self):
            vars(other)["left_out"] = self.left_out
        return other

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
        groups = for_arviz.with_posterior_predictive(
            self._groups,
            self._on_fitted,
            check_count("draws", draws),
            np.random.default_rng(random_seed),
        )
        return compat.inference_data(groups)

    def prior_idata(self, draws: int = 200, *, random_seed: Seed = None) -> Any:
        """`idata` with the groups ``prior``, ``prior_predictive`` and ``log_prior``.

        It is for ArviZ's prior plots and its power-scaling. So ``log_likelihood`` is here that of
        all the curves together; LOO needs `idata`. Gaps are as in `predictive_idata`.
        """
        self._log_priors()
        groups = for_arviz.with_prior(
            self._groups,
            self._on_fitted,
            check_count("draws", draws, 2),
            np.random.default_rng(random_seed),
        )
        return compat.inference_data(groups)

    def prior_curves(self, draws: int = 100, *, random_seed: Seed = None) -> xr.DataArray:
        """(sample, time, grid): whole tables that the model expected before it saw the curves."""
        rng = np.random.default_rng(random_seed)
        _, curves = for_arviz.from_the_prior(self._on_fitted, check_count("draws", draws), rng)
        coords = {"sample": None, "time": self.fitted.times}
        return labelled(curves, self.fitted.domain, coords, self.table.name)

    def sensitivity(self, horizon: int = 1) -> pd.DataFrame:
        """How far the forecast and each parameter lean on the priors and on the likelihood.

        Returns
        -------
        DataFrame
            A row for the ``forecast`` so many steps ahead, and one for each parameter. ``prior`` is
            how far its distribution would move, in its own sds, if the priors counted twice;
            ``likelihood`` is the same for the curves. ``diagnosis`` is empty if all is well.
        """
        ahead, rows = self._ahead(check_count("horizon", horizon, 1, limits.HORIZON), _MOST_SCALED)
        log_priors = self._log_priors()
        kept = np.arange(len(ahead)) * len(log_priors) // len(ahead)
        return sensitivity.table(self._on_fitted.thinned(len(ahead)), ahead, rows, log_priors[kept])

    def _log_priors(self) -> np.ndarray:
        """(sample, prior): the log density of each top-level prior."""
        if "log_prior" not in self.sample_stats:
            raise InputError("this fit was saved without its priors' densities; fit it again")
        terms = self.sample_stats["log_prior"].to_numpy()
        return terms.reshape(-1, terms.shape[-1])

    @property
    def _on_fitted(self) -> Batch:
        return self.batch.on(self.fitted)

    def relabelled(self, change: Callable[[xr.Dataset], xr.Dataset]) -> Self:
        em = self.em.relabelled(change)
        return self._keeping_terms(replace(super().relabelled(change), em=em))

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        unit = common_unit(self.batch)
        rows = unit.rows(self._on_fitted)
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
        return common_unit(self.batch).terms(self._on_fitted)

    @cached_property
    def convergence(self) -> Convergence:
        """The worst R-hat and ESS, the divergences, and which factors the data do not need."""
        return assess(self._on_fitted, self.sample_stats)

    def summary(self, var_names: list[str] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """ArviZ's table of estimates, R-hat and ESS; by default without the long parameters.

        A quick fit has no chains, and so only the estimates. Once `rotated`, it leaves out the
        parameters that belong to the factors as they were fitted.
        """
        is_integrated = self.model.dynamics.is_integrated(self.model.n_factors)
        draws = rotation.for_a_summary(self.parameters, len(set(is_integrated)) == 1)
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
        found = [
            *findings.all_findings(
                self.batch,
                self.convergence,
                self.left_out,
                self.refit_due,
                rotation.aliases(self.parameters),
            )
        ]
        if "log_prior" in self.sample_stats:
            found += findings.about_priors(*self._ahead(_FAR, len(self.batch)), self._log_priors())
        return Diagnosis(self.convergence, tuple(found))

    def loo(self, *, refit: bool | None = None, random_seed: Seed = 0) -> Any:
        """ArviZ's PSIS leave-one-curve-out result, with pointwise values.

        See `idata` for what each term is. A curve with a high Pareto k is scored by a quick fit
        that never saw it; if there are more than ten, they share ten such fits.

        Parameters
        ----------
        refit : bool, optional
            If True, up to ten refits use this fit's own sampler. If False there are none, and a
            `FitWarning` names the curves whose scores are unreliable.
        random_seed : int or Generator, optional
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
        return checks.variance_shares(
            self.batch, self.factor_names, level, np.random.default_rng(random_seed)
        )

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
        batch = self._on_fitted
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
        new = cast(Sampler, self.model).posterior(self.table, sampling, rng)
        return cast(Self, new.shown_as(self))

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
