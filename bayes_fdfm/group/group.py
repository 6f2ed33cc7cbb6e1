"""A fit for each of several related series, with forecasts that go together."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.errors import InputError, check_choice, check_count, listing, warn, warn_by_series
from bayes_fdfm.group.departures import book_model, common_curve, departure_model
from bayes_fdfm.group.jobs import Fitting, Outcome
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import Runner
from bayes_fdfm.read.door import as_several
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.read.several import for_each
from bayes_fdfm.results.common import COMMON, CommonFit
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.group import GroupFit, Linked
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.several import Tables, apart
from bayes_fdfm.table.table import Table

_FITTING = "Fitting the series"


class _Settings(NamedTuple):
    """The arguments of `Group.fit` that its jobs need."""

    horizon: int
    sampling: dict[str, Any]


@dataclass(frozen=True)
class Group:
    """Fits each of any number of series, and forecasts them together.

    Parameters
    ----------
    model : FDFM, Auto or Ensemble
        Or a dict that gives each series an `FDFM` or an `Ensemble` of its own.
    common : bool
        Fit the model to the series' common curve, and give each series a departure from it that
        reverts. The forecasts then cannot drift apart.
    departures : FDFM, optional
        The model of a departure, in place of the usual one. Its dynamics should be stationary.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> both = {"first half": curves[:, :6], "second half": curves[:, 6:]}
    >>> fit = bf.Group(bf.FDFM(1)).fit(both, sampler="quick", random_seed=1)
    >>> fit.forecast(2).draws.dims
    ('sample', 'series', 'time', 'grid')
    """

    model: FDFM | Auto | Ensemble | Mapping[str, FDFM | Ensemble]
    _: KW_ONLY
    common: bool = False
    departures: FDFM | None = None

    def __post_init__(self) -> None:
        if isinstance(self.model, Mapping):
            if self.common or not all(isinstance(x, FDFM | Ensemble) for x in self.model.values()):
                raise InputError("a dict of models takes FDFMs or Ensembles, and no common curve")
        elif not isinstance(self.model, FDFM | Auto | Ensemble):
            raise InputError(f"model must be an FDFM, an Auto or an Ensemble, not {self.model!r}")
        check_choice("common", self.common, [False, True])
        if self.departures is not None and not (self.common and isinstance(self.departures, FDFM)):
            raise InputError("departures must be an FDFM, and needs common=True")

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
        checkpoint: str | Path | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sampling: Any,
    ) -> GroupFit:
        """Fit every series. One that fails is listed in ``failures``, and the rest are kept.

        Parameters
        ----------
        curves : DataArray (series, time, grid), or a dict of tables
            They may start and end at different times.
        regressors : DataFrame or dict, optional
            As in `FDFM.fit`, and then shared. For each series to have its own, give a dict by
            series, or give any regressor in the form of `curves`.
        past_only, archive : optional
            As in `FDFM.fit`. The archive may have the columns that tell the series apart.
        exposures : optional
            In the form of `curves`, or one table for all.
        horizon : int
            For `Auto`, as in its `fit`.
        executor : concurrent.futures.Executor, optional
            Runs the series side by side. The results do not depend on it.
        checkpoint : path, optional
            A folder for finished series. Running the same fit again takes up where it stopped.
        random_seed : int or Generator, optional
        progressbar : bool
        **sampling
            ``sampler="quick"``, ``draws`` and the other settings of `FDFM.fit`.
        """
        tables = apart(
            with_past_only(as_several(curves, regressors, exposures), past_only, archive)
        )
        check_count("horizon", horizon, 1, limits.HORIZON)
        Sampling.suiting(0, **sampling)
        settings = _Settings(horizon, sampling)
        run = Runner.of(executor, checkpoint, random_seed, progressbar)
        if self.common:
            return self._about_a_common_curve(tables, run, settings)
        return GroupFit(*_sorted_out(self._fitted(tables, run, settings)))

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to this table may use."""
        models = self.model.values() if isinstance(self.model, Mapping) else [self.model]
        return [name for model in models for name in model.uses(table)]

    def refit(
        self,
        table: Table,
        sampling: Sampling,
        random_seed: Seed,
        earlier: Fitted | None,
        horizon: int = 1,
    ) -> GroupFit:
        """A fit for a backtest."""
        return self.on(None).refit(table, sampling, random_seed, earlier, horizon)

    def on(self, executor: Executor | None) -> "_OnExecutor":
        """The group as a backtest's forecaster, which runs the series side by side."""
        return _OnExecutor(self, executor)

    def _about_a_common_curve(self, tables: Tables, run: Runner, settings: _Settings) -> GroupFit:
        if len(tables) < 2 or COMMON in tables:
            raise InputError(f"a common curve needs two series or more, none called {COMMON!r}")
        split = common_curve(cast(FDFM | Auto | Ensemble, self.model), tables)
        tables = split.extended(tables)
        sound = split.screened(tables)
        common = split.of(sound)
        (outcome,) = self._fitted({COMMON: common}, run, settings).values()
        if outcome.result is None:
            raise InputError(f"the common curve could not be fitted: {outcome.failure}")
        warn_by_series({COMMON: outcome.notes})
        fitted = cast(FDFM, outcome.result.fit.leaves[0].model)
        jobs = {}
        for name, table in sound.items():
            departure = split.departure(name, table, common)
            usual = book_model if name in split.books else partial(departure_model, fitted)
            model = self.departures or usual(departure)
            jobs[name] = Fitting(name, departure, model, settings.sampling)
        departures, failures = _sorted_out(run(_FITTING, jobs))
        return CommonFit({COMMON: outcome.result} | departures, failures, split, dict(tables))

    def _fitted(self, tables: Tables, run: Runner, settings: _Settings) -> dict[str, Outcome]:
        models = for_each(list(tables), self.model, "the dict of models")
        own = {"horizon": settings.horizon} if isinstance(self.model, Auto) else {}
        jobs = {k: Fitting(k, tables[k], models[k], settings.sampling | own) for k in tables}
        return run(_FITTING, jobs)


@dataclass(frozen=True, repr=False)
class _OnExecutor:
    group: Group
    executor: Executor | None

    def uses(self, table: Table) -> list[str]:
        return self.group.uses(table)

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> GroupFit:
        options = sampling.as_options()
        fit = self.group.fit(
            table, horizon=horizon, executor=self.executor, random_seed=random_seed, **options
        )
        return fit.on(self.executor)

    def __repr__(self) -> str:
        return repr(self.group)  # by which a checkpoint knows its work, wherever that runs


def _sorted_out(outcomes: Mapping[str, Outcome]) -> tuple[dict[str, Linked], dict[str, str]]:
    """The fits, and why the others failed. It warns of both, and refuses if all failed."""
    warn_by_series({name: outcome.notes for name, outcome in outcomes.items()})
    members = {name: each.result for name, each in outcomes.items() if each.result is not None}
    failures = {name: each.failure for name, each in outcomes.items() if name not in members}
    if failures:
        name, why = next(iter(failures.items()))
        if not members:
            raise InputError(f"no series could be fitted; for {name!r}: {why}")
        warn(
            f"{listing(map(repr, failures))} could not be fitted, and the forecasts leave "
            f"{'it' if len(failures) == 1 else 'them'} out; for {name!r}: {why}"
        )
    return members, failures
