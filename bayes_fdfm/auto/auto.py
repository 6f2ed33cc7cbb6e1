"""A pool of models that suit the curves, from the curves alone."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayes_fdfm.auto.portfolio import Variant, variants_of
from bayes_fdfm.auto.profile import GENERAL, Profile
from bayes_fdfm.auto.relevance import relevant_regressors
from bayes_fdfm.auto.selection import Selection, held_out_crps
from bayes_fdfm.components.dynamics import Dynamics
from bayes_fdfm.components.holiday_dates import code_or_dates
from bayes_fdfm.components.loadings import Loadings
from bayes_fdfm.components.mean import Mean, MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.observations import checked_bounds
from bayes_fdfm.defaults import screening
from bayes_fdfm.errors import InputError, check_count, check_positive, suppress_warnings, warn
from bayes_fdfm.evaluation.naive import held_out
from bayes_fdfm.inference.options import QUICK_SHARE, Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import root_seed, run_jobs
from bayes_fdfm.progress import waiting
from bayes_fdfm.read.curves import check_fits_one_model
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.table import Table

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Reads what kind of data the curves are, and pools a few models that suit that kind.

    They are the variants in the file of the kind's ready model. Each is fitted once, and weighted
    by how it forecasts the latest curves.

    Parameters
    ----------
    n_factors : int, optional
        If it is given, it is held fixed. So is any of the next four, which are as in `FDFM`. With
        any but the `mean` given, the pool has only factor models.
    loadings : optional
    dynamics : optional
    noise : optional
    mean : optional
    transform : {"auto", None, "log", "sqrt", "asinh", "logit"}
    bounds : "auto", None or (lower, upper)
        By default, those on which the values pile up.
    holidays : str or sequence of dates, optional
        A country, or dates as in `MeanCurve`.
    max_seconds : float, optional
        Start no new variant after so long. The pool then depends on the machine's speed.
    keep_regressors : bool
        Use the regressors that are given, even if the curves do not clearly move with them.
    screen : bool
        As in `FDFM`.

    Examples
    --------
    >>> curves = bf.simulate(60, 8, 1, random_seed=1)["curves"]
    >>> bf.Auto().fit(curves, sampler="quick", random_seed=1).model.n_factors
    1
    """

    n_factors: int | None = None
    loadings: Loadings | None = None
    dynamics: Dynamics | None = None
    noise: Noise | None = None
    mean: Mean | None = None
    transform: str | None = "auto"
    bounds: Bounds | str | None = "auto"
    holidays: Any = None
    max_seconds: float | None = None
    keep_regressors: bool = False
    screen: bool = True

    def __post_init__(self) -> None:
        if self.bounds != "auto":
            object.__setattr__(self, "bounds", checked_bounds(self.bounds))
        if self.holidays is not None:
            object.__setattr__(self, "holidays", code_or_dates(self.holidays))
        FDFM(**self.fixed)
        if self.max_seconds is not None:
            check_positive("max_seconds", self.max_seconds)

    @property
    def fixed(self) -> dict[str, Any]:
        """The parts that every variant has."""
        names = ("n_factors", "loadings", "dynamics", "noise", "mean")
        parts = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        if self.dynamics is not None and isinstance(getattr(self.dynamics, "order", 0), tuple):
            parts.setdefault("n_factors", np.size(self.dynamics.order))
        return parts | ({} if self.transform == "auto" else {"transform": self.transform})

    def select(
        self,
        curves: Curves,
        regressors: Regressors = None,
        horizon: int = 1,
        *,
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        exposures: Curves | None = None,
        reserve: int = 0,
        executor: Executor | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
    ) -> Selection:
        """Compare the variants on the latest curves, by quick fits to those before them.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
            As in `FDFM.fit`.
        regressors : DataFrame or dict, optional
            They are used if they help.
        past_only, archive, exposures : optional
            As in `FDFM.fit`.
        horizon : int
            Every step up to this one is scored, as far as the held-out curves allow.
        reserve : int
            Keep so many of the latest curves out of the choice, for a fair test of it.
        executor : concurrent.futures.Executor, optional
            Runs the variants side by side. The choice does not depend on it.
        random_seed : int or Generator, optional
        progressbar : bool
        """
        whole = self._checked(as_table(curves, regressors, exposures))
        whole = with_past_only(whole, past_only, archive).to_last_value()
        reserve = check_count("reserve", reserve, 0, len(whole) - limits.LEAST_TO_CHOOSE)
        table = whole[: len(whole) - reserve].to_last_value()
        n_tested = held_out(len(table))
        asked = check_count("horizon", horizon, 1, limits.HORIZON)
        horizon = min(asked, max(n_tested // 3, 1))
        test = partial(held_out_crps, table, n_tested, horizon, root_seed(random_seed))
        with waiting("Comparing the variants", progressbar):
            kind, scores, is_complete = self._tried(test, table, executor)
        return Selection.of(kind, scores, whole, n_tested, horizon, is_complete, reserve, asked)

    def fit(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        exposures: Curves | None = None,
        horizon: int = 1,
        executor: Executor | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sampling: Any,
    ) -> EnsembleFit:
        """Fit each variant as `FDFM.fit` does, with settings such as ``sampler="quick"``.

        `horizon` is how far ahead the pool will forecast: the farther, the nearer to equal are its
        weights. An `executor` fits the variants side by side. One that fails is named and left out.
        """
        table = with_past_only(
            self._checked(as_table(curves, regressors, exposures)), past_only, archive
        )
        check_count("horizon", horizon, 1, limits.HORIZON)
        if Sampling.suiting(len(table), **sampling).is_quick and sampling.get("draws") is None:
            sampling["draws"] = Sampling.draws // QUICK_SHARE
        options = sampling | {"progressbar": progressbar and executor is None}
        fit_one = partial(_fitted, table, root_seed(random_seed), options)
        return _pooled(self._tried(fit_one, table, executor)[1], horizon)

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to these curves may use."""
        return list(table.regressors) if self.mean is None else FDFM(**self.fixed).uses(table)

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> Fitted:
        """A fit for a backtest. The `earlier` variants are kept while they can take the curves."""
        rng = np.random.default_rng(random_seed)
        if earlier is not None and earlier.n_usable(table) == len(table):
            return earlier.refitted(table, sampling, rng)

        def refit_one(variant: Variant) -> Fitted:
            return variant.model.refit(table.latest(variant.window), sampling, rng, None)

        return _pooled(self._tried(refit_one, self._checked(table), None)[1], horizon)

    def _checked(self, table: Table) -> Table:
        check_fits_one_model(table)
        if (n := int(table.has_values.sum())) < limits.LEAST_TO_CHOOSE:
            raise InputError(
                f"choosing a model needs {limits.LEAST_TO_CHOOSE} curves, and the data have {n}; "
                f"name a small one, such as {Option('n_factors', 1)}"
            )
        return table

    def _tried(
        self, function: Callable[[Variant], Result], table: Table, executor: Executor | None
    ) -> tuple[str, dict[Variant, Result | str], bool]:
        """The kind of data; each variant's result, or why it has none; and whether all were tried.

        If none of that kind's factor models suits, the general ones are tried too.
        """
        deadline = time.monotonic() + (self.max_seconds or np.inf)
        profile, effects = self._read(table)
        fixed = self.fixed | {"screen": self.screen}
        results: dict[Variant, Result | str] = {}

        def has_factors() -> bool:
            done = (variant for variant, x in results.items() if not isinstance(x, str))
            return any(isinstance(variant.model, FDFM) for variant in done)

        for kind in dict.fromkeys([profile.kind, GENERAL]):
            with suppress_warnings():  # each fit gives its own
                variants = variants_of(kind, profile, fixed, effects)
            jobs = {variant: (function, variant) for variant in variants if variant not in results}
            for variant, result in run_jobs(_attempt, jobs, executor, None):
                results[variant] = result
                if has_factors() and time.monotonic() > deadline:
                    break
            if has_factors():
                in_order = {x: results[x] for x in [*variants, *results] if x in results}
                return kind, in_order, set(variants) <= set(results)
        raise InputError(f"no model could be fitted: {next(iter(results.values()))}")

    def _read(self, table: Table) -> tuple[Profile, dict[str, Any]]:
        """The profile of the sound curves, and the effects that every variant's mean must have."""
        effects: dict[str, Any] = {} if self.holidays is None else {"holidays": self.holidays}
        every_regressor = FDFM(mean=MeanCurve(regressors=True, **effects), screen=self.screen)
        joined = self.dynamics.joined if self.dynamics else ()
        table = replace(
            table, regressors={k: x for k, x in table.regressors.items() if k not in joined}
        )
        sound = screening(every_regressor, table).applied()
        with suppress_warnings():
            profile = Profile(sound, bounds=self.bounds)
            if self.keep_regressors:
                effects["regressors"] = tuple(table.regressors)
            elif self.mean is None:
                effects["regressors"] = relevant_regressors(profile)
        return profile, effects


def _attempt(function: Callable[[Variant], Result], variant: Variant) -> Result | str:
    try:
        return function(variant)
    except (ValueError, ArithmeticError) as error:  # which include InputError and LinAlgError
        return str(error) or type(error).__name__


def _fitted(table: Table, root: int, options: dict[str, Any], variant: Variant) -> Fitted:
    own = table.latest(variant.window)
    used = {
        name: own.regressors[name] for name in variant.model.uses(own) if name in own.regressors
    }
    return variant.model.fit(replace(own, regressors=used), random_seed=root, **options)


def _pooled(results: dict[Variant, Fitted | str], horizon: int) -> EnsembleFit:
    fits = {variant: fit for variant, fit in results.items() if not isinstance(fit, str)}
    for variant, why in results.items():
        if variant not in fits:
            warn(f"the pool leaves out the variant with {variant.in_words()}: {why}")
    return EnsembleFit.of(list(fits.values()), [variant.window for variant in fits], horizon)
