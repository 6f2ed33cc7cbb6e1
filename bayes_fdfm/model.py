"""The model: the one place that joins inference to results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_fdfm.components.automatic import AutoMean, settled
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.components.terms import warn_of_holidays
from bayes_fdfm.defaults import prepared
from bayes_fdfm.diagnostics.convergence import MOST_MISMATCH, mismatch
from bayes_fdfm.diagnostics.findings import sampling_findings
from bayes_fdfm.errors import InputError, check_count, check_positive, warn
from bayes_fdfm.examine.screening import warn_of
from bayes_fdfm.inference.alignment import align
from bayes_fdfm.inference.bootstrap import replicates
from bayes_fdfm.inference.em import Outcome, as_draws, estimate
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.inference.problem import set_up, set_up_after
from bayes_fdfm.machine import paused_garbage_collection
from bayes_fdfm.progress import say, waiting
from bayes_fdfm.read.curves import check_fits_one_model, regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.estimate import Estimate, QuickRefit
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.calendar import check_no_leap
from bayes_fdfm.table.table import Table
from bayes_fdfm.words import about_choices

if TYPE_CHECKING:
    import pymc as pm

_MOST_DRAWS, _MOST_RUNS = 2000, 3  # in all, of a chain whose length the user left open


@dataclass(frozen=True)
class FDFM(Specification):
    """A functional dynamic factor model: an immutable specification that holds no data.

        x_t(u) = mean(u) + Σ_k f_k(u) β_tk + ε_t(u)

    Parameters
    ----------
    n_factors : int
        K. `compare_factors` helps to choose it.
    loadings : Spline, GaussianRandomWalk, NelsonSiegel, FixedSpline or Unsmoothed
    dynamics : AR or VAR
        If it is left out: AR(1) factors, which wander, trend or have heavy tails if the curves
        clearly do. ``fit.model`` shows what was chosen for this and the next three, and the bounds.
    noise : Noise
        If it is left out: noise that is persistent or varies along the curve, if the curves' is.
    mean : MeanCurve or FactorMeans
        If it is left out: a mean curve, with an effect of the weekday or the month if there is one.
    transform : {"auto", None, "log", "sqrt", "asinh", "logit"}
        Model log x; √(x + ¼), for counts; asinh about the median, for values that spike or go
        negative; or the log odds of shares. Forecasts come back in the data's own units.
    center : float, optional
        Priors describe (transformed values - center) / scale. By default it is the mean of all the
        values.
    scale : float, optional
        By default it is the sd of all the values. Fix both to make the prior independent of the
        data.
    bounds : "auto", None or (lower, upper)
        Limits that the values may sit on, such as (0, 1) or (0, None); forecasts keep within them.
        Values that pile up on one are modelled by their normal scores, which follow the position
        and the season, unless a transform is named.
    closed_above : float, optional
        For death rates per person: ages above this are not fitted, and follow Kannisto's logistic
        curve through the ten years of age below it.
    passing_shocks : bool
        Omit up to three curves in a row that lie far off the trend, as in a pandemic or a war.
    screen : bool
        Set aside gap codes, stuck readings and wild values; refuse regressors in other units; and
        after an update, follow a lasting change of level. If False, all is taken as it is given.
    observations : optional
        An observation model of your own; see the manual's page on the architecture.

    References
    ----------
    Hays, Shen & Huang (2012), Annals of Applied Statistics 6(3); Hays (2011), PhD thesis, UNC.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> model = bf.FDFM(n_factors=2)
    >>> model.fit(curves, sampler="quick", random_seed=1).forecast(3)
    <Forecast 2011 to 2013, 12 positions, 1000 paths>
    """

    def build(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        name: str = "",
    ) -> "pm.Model":
        """The model of these curves as an ordinary PyMC model, its factors integrated out.

        Called inside ``with pm.Model():``, it adds its variables to that model, prefixed by `name`.
        The observed variable ``curves`` holds the transformed values, with zeros in the gaps,
        which the likelihood ignores. Its log density has a term for each curve, given those before
        it. Counts enter by the Gaussian form that `fit` uses. `from_idata` makes a fit of a trace.
        """
        from bayes_fdfm.inference.own_model import build

        model, found = prepared(self, self._curves(curves, regressors, exposures))
        warn_of(found.to_frame())
        problem, _ = set_up(model, found.applied())
        return build(problem, name)

    def from_idata(
        self,
        trace: Any,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        name: str = "",
    ) -> Fit:
        """The fit whose draws are those of your own ``pm.sample`` of a model from `build`.

        The other arguments are those that `build` was given. Where a prior holds a variable of
        yours, ``fit.model`` has its posterior mean, which any refit then uses.
        """
        from bayes_fdfm.inference import own_model

        table = self._curves(curves, regressors, exposures)
        model, found = prepared(own_model.at_posterior_means(self, trace), table)
        problem, outcome = set_up(model, sound := found.applied())
        draws, statistics = own_model.read(trace, problem, name)
        aligned = align(model, draws, problem.pilot.loadings, table.domain)
        sampling = Sampling.suiting(
            len(table), draws=draws.sizes["draw"], chains=draws.sizes["chain"]
        )
        em = _em_fit(model.em_form(), sound, outcome)
        fit = Fit(model, table, sound, aligned, em, statistics, sampling)
        for finding in sampling_findings(fit.convergence):
            warn(str(finding))
        return fit

    def fit_em(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        sequential: bool = False,
        tolerance: float = 1e-5,
        max_iterations: int = 500,
    ) -> EMFit:
        """Fit by penalised likelihood: EM, with each curve's smoothing chosen by GCV.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
        regressors, past_only, archive : optional
            As in `fit`.
        sequential : bool
            Fit one factor at a time, each to what the earlier ones leave.
        tolerance : float
            Stop when a step changes no parameter of the standardised data by more than this.
        max_iterations : int
        """
        plain = replace(self, dynamics=settled(self.dynamics), noise=settled(self.noise))
        if lacking := [part for part in plain.components if part.em_form() != part]:
            raise InputError(
                f"{' and '.join(map(repr, lacking))}: no EM form exists; use fit(), or "
                "em_form().fit_em() for the nearest model that has one"
            )
        check_positive("tolerance", tolerance)
        check_count("max_iterations", max_iterations)
        curves = with_past_only(self._curves(curves, regressors), past_only, archive)
        model, found = prepared(plain, curves)
        sound = found.applied()
        outcome = estimate(model, *prepare(model, sound), sequential, tolerance, max_iterations)
        em = replace(_em_fit(model, sound, outcome, sequential), table=curves)
        warn_of(em.set_aside)
        if not em.converged:
            warn(
                f"EM had not converged after {em.n_iterations} iterations; raise max_iterations, "
                "or try fewer factors, since one that the data do not need converges slowly"
            )
        return em

    def fit(
        self,
        curves: Curves,
        draws: int | None = None,
        chains: int = 4,
        *,
        tune: int | None = None,
        regressors: Regressors = None,
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        exposures: Curves | None = None,
        sampler: str = "nutpie",
        target_accept: float = 0.85,
        cores: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior. The EM fit starts a quick fit, and that starts the chains.

        If the chains have not converged, or a quick fit is poor, a `FitWarning` says what to try.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
            A row for each time and a column for each grid position; NaN marks a gap. Or a few
            series, as for `Group.fit`, which then share the factors.
        draws : int, optional
            How many are kept in each chain: by default 1,000, or 600 above 2,000 curves or 8,000
            values. If it is not given and the chains fall just short of converging, they are run
            again, up to about 2,000 draws in all, and the runs are thinned to the length of one.
        chains : int
        tune : int, optional
            The length of each chain's warm-up, which is short by default. Giving it also lets
            nutpie take longer trajectories, which a hard posterior needs.
        regressors : DataFrame or dict, optional
            The series named by the mean component, by date or row by row.
        past_only : sequence of str, optional
            The regressors that are not known in advance, such as the weather. A forecast draws
            whatever it is not given of their future, and its bands allow for that.
        archive : DataFrame, Dataset or file, optional
            Forecasts of regressors as they were issued: laid out as regressors are, with a column
            ``issued``. Those regressors are then past-only. A forecast takes the latest issue, and
            its bands allow for the archive's past errors.
        exposures : table, optional
            Makes `curves` counts, such as deaths, which are Poisson about these exposures times a
            rate. The model is then of the log rates, and the fit holds and forecasts rates.
        sampler : {"nutpie", "pymc", "quick", "auto"}
            Either library's NUTS; or a Gaussian fitted to the posterior, which is approximate,
            takes a small part of the time, and has no chains or warm-up. "auto" takes a quick fit,
            of a fifth of the draws, if it is close to the posterior and has 25 curves or more; and
            otherwise NUTS.
        target_accept : float
            Raise it toward 1 if draws diverge.
        cores : int, optional
            How many chains run at once. It does not affect the draws.
        random_seed : int or Generator, optional
        progressbar : bool
        """
        curves = with_past_only(self._curves(curves, regressors, exposures), past_only, archive)
        options = Sampling.suiting(
            len(curves),
            int(curves.observed.sum()),
            draws=draws,
            chains=chains,
            tune=tune,
            sampler=sampler,
            target_accept=target_accept,
            cores=cores,
            progressbar=progressbar,
        )
        fits = self._fits(curves, options, random_seed)
        runs = [fit := next(fits)]
        most_runs = 1 if draws else min(_MOST_DRAWS // options.draws, _MOST_RUNS)
        while len(runs) < most_runs and fit.convergence.falls_just_short:
            if progressbar:
                say("The chains have not quite converged, so they run once more.")
            runs.append(next(fits))
            fit = _joined(runs)
        if progressbar and (choices := about_choices(self, fit.model)):
            say(choices)
        warn_of(fit.set_aside)
        fit.batch.warn_of_shocks(slice(None))
        for finding in sampling_findings(fit.convergence):
            warn(str(finding))
        return fit

    def _curves(
        self, curves: Curves, regressors: Regressors, exposures: Curves | None = None
    ) -> Table:
        curves = as_table(curves, regressors, exposures)
        check_fits_one_model(curves)
        if self.screen:
            remedy = f"add the last curve by update, with {Option('revise', True)}"
            is_seen = curves.has_values
            check_no_leap(curves.times, is_seen, np.flatnonzero(is_seen).max(initial=0), remedy)
        # A mean that the user named may be one of several, which use different regressors.
        is_left_out = isinstance(self.mean, AutoMean)
        given = regressor_keys(regressors, curves)
        warn_unused(curves.regressors if is_left_out else given, self.uses(curves))
        warn_of_holidays(
            Setting(curves, self.n_factors, len(curves)), self.mean.holidays, slice(None)
        )
        return curves

    def posterior(self, curves: Table, sampling: Sampling, random_seed: Seed) -> Fit:
        """`fit` for curves and settings that have been checked, without its warnings."""
        return next(self._fits(curves, sampling, random_seed))

    def _fits(self, curves: Table, sampling: Sampling, random_seed: Seed) -> Iterator[Fit]:
        """A fit for each run of the sampler."""
        model, found = prepared(self, curves)
        sound = found.applied()
        turns = sampling.in_turn(int(curves.has_values.sum()))
        n_draws = turns[0].chains * sampling.draws
        with waiting("Finding starting values by EM", sampling.progressbar):
            problem, outcome = set_up(model, sound, turns[0].is_quick, n_draws)
            with paused_garbage_collection():
                from bayes_fdfm.inference.posterior import runs

        em = _em_fit(model.em_form(), sound, outcome)
        rng = np.random.default_rng(random_seed)
        for settings in turns:
            for draws, statistics, _ in runs(problem, settings, rng):
                aligned = align(model, draws, problem.pilot.loadings, curves.domain)
                fit = Fit(model, curves, sound, aligned, em, statistics, settings)
                if settings is not turns[-1] and not fit.is_sound:
                    break
                yield fit
            if sampling.progressbar:
                say("The quick fit is a poor approximation here, so NUTS takes over.")

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> Estimate:
        """A fit for a backtest or for LOO. A quick one starts where the `earlier` one ended."""
        if not sampling.is_quick or observation_model(self, table).is_linearised:
            return self.posterior(table, sampling, random_seed)
        from bayes_fdfm.inference.posterior import runs

        model, found = prepared(self, table)
        sound = found.applied()
        last = earlier and earlier.warm_start
        if last is not None and (last.model != model or last.setting.times[-1] < table.times[0]):
            last = None
        problem = set_up_after(model, sound, last) if last else set_up(model, sound, rough=True)[0]
        rng = np.random.default_rng(random_seed)
        draws, statistics, warm_start = next(runs(problem, sampling, rng, last))
        is_close = mismatch(statistics, len(table)) <= MOST_MISMATCH
        # A start from other times may cause a poor fit. One from the same, as in LOO, does not.
        if not is_close and last is not None and last.setting.times[-1] != table.times[-1]:
            return self.refit(table, sampling, random_seed, None)
        return QuickRefit(model, table, sound, draws, is_close, warm_start=warm_start)

    def replicates(self, em: EMFit, count: int, rng: np.random.Generator) -> xr.Dataset:
        """The draws of `EMFit.bootstrap`."""
        point = {name: values.mean(axis=0) for name, values in em.batch.draws.items()}
        return replicates(self, em.fitted, point, em.sequential, count, rng)


def _joined(runs: list[Fit]) -> Fit:
    """Each chain has a stretch from each of the runs, so R-hat compares those too."""

    def thinned(parts: list[xr.Dataset]) -> xr.Dataset:
        whole = xr.concat(parts, "draw").isel(draw=slice(len(runs) - 1, None, len(runs)))
        return whole.assign_coords(draw=parts[0]["draw"].to_numpy())

    return replace(
        runs[0],
        parameters=thinned([run.parameters for run in runs]),
        sample_stats=thinned([run.sample_stats for run in runs]),
    )


def _em_fit(model: FDFM, curves: Table, outcome: Outcome, sequential: bool = False) -> EMFit:
    return EMFit(
        model,
        table=curves,
        fitted=curves,
        parameters=as_draws([outcome]),
        converged=outcome.converged,
        n_iterations=outcome.n_iterations,
        n_parameters=outcome.n_parameters,
        sequential=sequential,
    )
