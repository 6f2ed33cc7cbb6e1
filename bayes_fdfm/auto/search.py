"""Choosing a model from the curves alone."""

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import cpu_count

from bayes_fdfm.auto.candidates import Candidates
from bayes_fdfm.auto.pooling import Pool, best_pool
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.auto.trials import Holdout, Trial, beats, trial
from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.components.dynamics import Dynamics
from bayes_fdfm.components.holiday_dates import code_or_dates
from bayes_fdfm.components.loadings import Loadings
from bayes_fdfm.components.mean import Mean, MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.observations import checked_bounds, own_scale
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.defaults import for_curves, screening
from bayes_fdfm.errors import InputError, check_count, check_positive, enumerated, suppress_warnings
from bayes_fdfm.evaluation.naive import held_out
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import root_seed, run_jobs
from bayes_fdfm.progress import say, waiting
from bayes_fdfm.read.curves import check_fits_one_model
from bayes_fdfm.read.door import as_table
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.scales.ranges import Bounds, bounds_of
from bayes_fdfm.scales.transforms import transformed
from bayes_fdfm.specification import out_of_range
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.table import Table
from bayes_fdfm.words import phrases, sentences

MOST_CURVES = 1092  # three years of days, so that a yearly cycle is fitted twice over
_MOST_TESTED = 273
_LEAST_CURVES = 12
_ROUNDS = {"factors": 6, "seasons": 2}  # of a step, while it keeps helping


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Chooses an `FDFM` from the curves that it is given, one change at a time.

    Parameters
    ----------
    n_factors : int, optional
        If it is given, it is held fixed. So is any of the next four, which are as in `FDFM`.
    loadings : optional
    dynamics : optional
    noise : optional
    mean : optional
    transform : {"auto", None, "log", "sqrt", "asinh", "logit"}
    bounds : "auto", None or (lower, upper)
        By default, those on which the values pile up.
    holidays : str or sequence of dates, optional
        A country, or dates as in `MeanCurve`. Their effects are kept if they help.
    max_seconds : float, optional
        Start no new candidate after so long. The choice then depends on the machine's speed.
    keep_regressors : bool
        Use the regressors that are given, whether or not they help.
    screen : bool
        As in `FDFM`.

    Examples
    --------
    >>> curves = bf.simulate(60, 8, 1, random_seed=1)["curves"]
    >>> selection = bf.Auto(transform=None).select(curves)
    >>> selection.model.n_factors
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
        """The parts that are not searched."""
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
        exposures: Curves | None = None,
        reserve: int = 0,
        executor: Executor | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
    ) -> Selection:
        """Search for the model that best forecasts the latest curves.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
            As in `FDFM.fit`.
        regressors : DataFrame or dict, optional
            They are used if they help.
        exposures : table, optional
            As in `FDFM.fit`.
        horizon : int
            Every step up to this one is scored, as far as the held-out curves allow.
        reserve : int
            Keep so many of the latest curves out of the choice, for a fair test of it.
        executor : concurrent.futures.Executor, optional
            Runs each step's candidates, in place of a thread for each core. The choice does not
            depend on it.
        random_seed : int or Generator, optional
        progressbar : bool
        """
        whole = as_table(curves, regressors, exposures)
        check_fits_one_model(whole)
        every_regressor = FDFM(
            mean=MeanCurve(regressors=True, holidays=self.holidays), screen=self.screen
        )
        whole = screening(every_regressor, whole).applied()
        if (n := int(whole.has_values.sum())) < _LEAST_CURVES:
            raise InputError(
                f"choosing a model needs {_LEAST_CURVES} curves, and the data have {n}; name a "
                f"small one, such as {Option('n_factors', 1)}"
            )
        latest = whole.to_last_value()
        reserve = check_count("reserve", reserve, 0, len(latest) - _LEAST_CURVES)
        latest = latest[: len(latest) - reserve][-MOST_CURVES:]
        latest = Profile(latest, None).without_shocks().to_last_value()
        n_tested = held_out(len(latest), _MOST_TESTED)
        asked = check_count("horizon", horizon, 1, limits.HORIZON)
        horizon = min(asked, max(n_tested // 3, 1))
        holdout = Holdout(latest, len(latest) - n_tested, horizon, root_seed(random_seed))
        with suppress_warnings():  # the filling of gaps here only guides the search
            profile = Profile(latest, bounds=self._bounds(whole))
            search = _Search(self, whole, profile, holdout, executor, progressbar)
            candidates = Candidates(profile, self.holidays, scores_every_step=horizon == asked)
            first, *others = candidates.starts()
            search.consider("start", [first])
            search.consider("start", others)
        if search.best is None:
            raise InputError(f"no model could be fitted: {search.rows[-1]['error']}")
        start = search.best
        for name, step in candidates.steps(self.fixed).items():
            for _ in range(_ROUNDS.get(name, 1)):
                if not search.consider(name, step(search.best.model)):
                    break
        pool = search.pool(search.best, start)
        table = pd.DataFrame(search.rows)
        described = Setting(whole, search.best.model.n_factors, len(whole))
        return Selection(
            search.best.model,
            table,
            n_tested,
            horizon,
            search.is_complete,
            n_reserved=reserve,
            pool=pool,
            regressors=tuple(search.best.model.uses(whole)),
            description=tuple(sentences(search.best.model, described)),
        )

    def _bounds(self, curves: Table) -> Bounds | None:
        if not isinstance(self.bounds, str):
            return self.bounds
        return None if own_scale(curves) else bounds_of(curves)

    def fit(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        horizon: int = 1,
        executor: Executor | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sampling: Any,
    ) -> EnsembleFit:
        """`select`, and then fit its ensemble with these settings, such as ``sampler="quick"``."""
        curves = as_table(curves, regressors, exposures)
        Sampling.suiting(len(curves), **sampling)
        chosen = self.select(curves, None, horizon, executor=executor, progressbar=progressbar)
        return chosen.ensemble.fit(
            curves, random_seed=random_seed, progressbar=progressbar, **sampling
        )

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to these curves may use."""
        return list(table.regressors) if self.mean is None else self.mean.names(table)

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> Fitted:
        """A fit for a backtest. The `earlier` choice is kept while it can take the curves."""
        rng = np.random.default_rng(random_seed)
        if earlier is not None and earlier.n_usable(table) == len(table):
            return earlier.refitted(table, sampling, rng)
        chosen = self.select(table, None, horizon, progressbar=False)
        return chosen.ensemble.refit(table, sampling, rng, None, horizon)


@dataclass
class _Search:
    """The best candidate so far, and the record of them all."""

    auto: Auto
    whole: Table
    profile: Profile
    holdout: Holdout
    executor: Executor | None
    progressbar: bool
    best: Trial | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    began: float = field(default_factory=time.monotonic)
    is_complete: bool = True

    def consider(self, step: str, models: Iterable[FDFM]) -> bool:
        """Try those that are new, and say whether one of them took the lead."""
        tried = [row["model"] for row in self.rows]
        models = [self._as_required(model) for model in models]
        fresh = [model for model in dict.fromkeys(models) if model not in tried]
        leader = self.best  # the same for all, so that the order of their fits cannot matter
        for group in self._groups(fresh):
            if self.best and self._is_late():
                break
            for new in self._trials(group, leader):
                self._judge(step, self._usable(new))
        return self.best is not leader

    def pool(self, best: Trial, start: Trial) -> Pool | None:
        """The best one's partners in an ensemble, if there is time to seek them."""
        if self._is_late():
            return None
        with waiting("Trying to pool the candidates", self.progressbar), one_blas_thread():
            pool = best_pool(best, start, self.trials, self.holdout)
        return pool.with_partners_on(MOST_CURVES) if len(self.whole) > MOST_CURVES else pool

    def _as_required(self, model: FDFM) -> FDFM:
        """The model with the settings that the user and the curves require of every candidate."""
        if self.auto.keep_regressors and list(self.whole.regressors):
            model = replace(model, mean=replace(model.mean, regressors=True))
        fixed = self.auto.fixed
        model = replace(model, **fixed, screen=self.auto.screen)
        return for_curves(self.profile.suited(model, fixed), self.whole)

    def _is_late(self) -> bool:
        if time.monotonic() - self.began > (self.auto.max_seconds or np.inf):
            self.is_complete = False
        return not self.is_complete

    def _groups(self, models: list[FDFM]) -> Iterator[list[FDFM]]:
        """The models in batches that start together.

        Under a time limit, a batch has no more than can run at once.
        """
        size = len(models)
        if self.executor is None and self.auto.max_seconds is not None:
            size = cpu_count()
        for start in range(0, len(models), max(size, 1)):
            yield models[start : start + size]

    def _trials(self, models: list[FDFM], leader: Trial | None) -> list[Trial]:
        jobs = {model: (model, self.holdout, leader) for model in models}
        changes = " or ".join(_change(leader, model) for model in models)
        with ExitStack() as stack:
            stack.enter_context(waiting(f"Trying {changes}", self.progressbar))
            executor = self.executor
            if executor is None and len(models) > 1:
                executor = stack.enter_context(ThreadPoolExecutor(cpu_count()))
            done = dict(run_jobs(trial, jobs, executor, None))
        return [done[model] for model in models]

    def _usable(self, new: Trial) -> Trial:
        """The search sees only the latest curves, but the transform must take them all."""
        try:
            if out_of_range(new.model, self.whole).any():
                transformed(self.whole, new.model.transform)
        except InputError as error:
            return new._replace(error=str(error))
        return new

    def _judge(self, step: str, new: Trial) -> None:
        old = self.best
        row = {
            "step": step,
            "change": _change(old, new.model),
            "crps": new.loss,
            "gain": 1 - new.loss / old.loss if old else np.nan,
            "kept": not new.error and (old is None or beats(new, old, self.holdout.overlap)),
            "error": new.error,
            "model": new.model,
        }
        self.rows.append(row)
        self.trials.append(new)
        self.best = new if row["kept"] else old
        verdict = "failed" if new.error else f"CRPS {new.loss:.3f}"
        if row["kept"]:
            verdict += ", kept"
        if self.progressbar:
            say(f"Candidate {len(self.rows)}, with {row['change']}: {verdict}")


def _change(old: Trial | None, model: FDFM) -> str:
    """What sets a model apart from the one that it challenges, in words."""
    known = phrases(old.model) if old else {}
    new = [text for topic, text in phrases(model).items() if text != known.get(topic)]
    return enumerated(new or ["other priors"])
