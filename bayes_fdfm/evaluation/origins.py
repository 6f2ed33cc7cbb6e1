"""One forecaster's forecasts from a run of origins: the unit of work of a backtest."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from bayes_fdfm.classical.base import Fitted
from bayes_fdfm.components.poisson import observed_rates
from bayes_fdfm.data.aliases import Seed
from bayes_fdfm.data.surfaces import as_table_like
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.wording import first_cell
from bayes_fdfm.defaults import screening
from bayes_fdfm.errors import InputError, warn
from bayes_fdfm.evaluation.scores import crps, energy, pinball
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.notes import gathering
from bayes_fdfm.output import atomically
from bayes_fdfm.parallel import job_seed
from bayes_fdfm.prediction import bands
from bayes_fdfm.prediction.batch import Refit
from bayes_fdfm.prediction.observing import observing, recounted_origins, shifted_origins, taking
from bayes_fdfm.prediction.paths import rolling_paths
from bayes_fdfm.remedies import DRAWS, USE_NUTS
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import shares
from bayes_fdfm.specification import out_of_range
from bayes_fdfm.version import __version__

WHOLE_CURVE = ("held", "energy")
FIELDS = ("mean", "median", "lower", "upper", "rank", "crps", "pinball", *WHOLE_CURVE)
PATHS, _EACH = 1000, 4  # in all, and for each draw of the parameters


class Results(NamedTuple):
    """`FIELDS` as (field, origin, horizon, grid), failures by origin, and warnings."""

    values: np.ndarray
    failures: dict[int, str]
    notes: list[str]

    def save(self, path: Path) -> None:
        with atomically(path) as draft:
            np.savez(draft, values=self.values, notes=json.dumps(self.notes))

    @classmethod
    def load(cls, path: Path) -> "Results | None":
        """The saved results, or None if they are absent or damaged and must be made again."""
        try:
            with path.open("rb") as file, np.load(file) as saved:
                return cls(saved["values"], {}, json.loads(str(saved["notes"])))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None


class Forecasting(Protocol):
    """Anything fitted."""

    def forecast(self, horizon: int, /) -> Forecast: ...


class Method(Protocol):
    """Anything that can be backtested."""

    def fit(self, curves: xr.DataArray, /) -> Forecasting: ...


@runtime_checkable
class Bayesian(Protocol):
    """A model whose draws serve many origins: an `FDFM`, an `Auto` or an `Ensemble`."""

    def uses(self, curves: xr.DataArray) -> list[str]: ...
    def refit(
        self, curves: xr.DataArray, sampling: Sampling, random_seed: Seed, last: Any, horizon: int
    ) -> Refit: ...


@dataclass(frozen=True, eq=False)
class Run:
    """Origins are counts of known curves. A Bayesian model is fitted at every `refit_every`."""

    forecaster: Method
    curves: xr.DataArray
    origins: tuple[int, ...]
    refit_every: int
    window: int | None
    horizons: tuple[int, ...]
    level: float
    sampling: Sampling

    def digest(self, seed: int) -> str:
        """Names everything that the results depend on."""
        used = self.curves[: self.origins[-1] + self.horizons[-1]]
        sampling = replace(self.sampling, cores=None)
        settings = self.forecaster, self.origins, self.window, self.horizons, self.level, sampling
        labels = [coord.to_numpy().tolist() for coord in used.coords.values()]
        text = repr((settings, self.refit_every, labels, seed, FIELDS, __version__))
        return hashlib.sha256(text.encode() + used.to_numpy().tobytes()).hexdigest()[:24]

    def __call__(self, root: int) -> Results:
        shape = (len(FIELDS), len(self.origins), len(self.horizons), self.curves.sizes["grid"])
        results = Results(np.full(shape, np.nan), {}, [])
        with gathering(results.notes):
            if isinstance(self.forecaster, Bayesian):
                self._by_refits(self.forecaster, root, results)
            else:
                for origin in self.origins:
                    with failing(results, origin):
                        self._score(results, origin, *self._forecast(origin, root))
        return results

    def past(self, origin: int) -> xr.DataArray:
        """The curves that a fit at this origin sees."""
        return self.curves[origin - (self.window or origin) : origin].copy()

    def steps(self, origin: int) -> list[int]:
        """The horizons whose outcomes are known."""
        return [h for h in self.horizons if origin + h <= len(self.curves)]

    def _forecast(self, origin: int, root: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The mean and any paths, from a forecaster fitted at this origin."""
        fit = self.forecaster.fit(self.past(origin))
        steps = self.steps(origin)[-1]
        future = self.curves[origin : origin + steps]
        rng = np.random.default_rng(job_seed(root, origin))
        if isinstance(fit, Estimate):
            names = fit.model.mean.names(future)
            self._check_regressors(origin, names)
            # What is still unknown reaches only cells that are not scored.
            known = {
                name: future[name].fillna(float(fit.curves[name].mean())).to_numpy()
                for name in names
            }
            made = fit.forecast(steps, regressors=known, n_paths=PATHS, random_seed=rng)
        elif isinstance(fit, Fitted):
            made = fit.forecast(steps, n_paths=PATHS, random_seed=rng)
        else:
            made = fit.forecast(steps)
        mean = np.asarray(as_table_like(made.mean, future))
        if made.draws is None:
            return mean, None
        draws = np.asarray(as_table_like(made.draws, future))
        return mean, observed_rates(draws, Table.of(future), rng)

    def _check_regressors(self, origin: int, names: list[str]) -> None:
        """Refuse to score a value without its regressors."""
        outcomes = self.curves[origin - 1 + np.array(self.steps(origin))]
        for name in names:
            check_known(outcomes, name)

    def _by_refits(self, model: Bayesian, root: int, results: Results) -> None:
        warm_start = None
        served: tuple[int, ...] = ()
        for i, origin in enumerate(self.origins):
            if origin in served:
                continue
            rng = np.random.default_rng(job_seed(root, origin))
            with failing(results, origin):  # and then the next origin is tried
                refit = model.refit(
                    self.past(origin), self.sampling, rng, warm_start, self.horizons[-1]
                )
                warm_start = refit.warm_start
                if not refit.is_sound:
                    warn(self._shortfall())
                block = self.origins[i : i - i % self.refit_every + self.refit_every]
                served = self._within_range(refit, block)
                # A linearisation has all the curves in view, so each origin needs its own.
                is_apart = any(batch.observations.is_linearised for batch in refit.batches)
                if not is_apart:
                    self._serve(refit, origin, served, rng, results)
                for own in served if is_apart else self._needing_own_pass(refit, served):
                    rng = np.random.default_rng(job_seed(root, own))
                    self._serve(refit, origin, (own,), rng, results)

    def _needing_own_pass(self, refit: Refit, origins: tuple[int, ...]) -> list[int]:
        """The origins at which a fit would see the past otherwise than it does at the last."""
        is_apart = np.zeros(origins[-1] + 1, bool)
        for batch in refit.batches:
            start = origins[0] - batch.n_fitted
            found = screening(batch.model, self.curves[start : origins[-1]], batch.fitted)
            is_apart[start:] |= found.unsettled()
            sound = found.applied()
            with suppress(InputError):  # `_serve` finds the curve that cannot be used
                is_apart[start:] |= shifted_origins(batch, sound) | recounted_origins(batch, sound)
        return [origin for origin in origins if is_apart[origin]]

    def _shortfall(self) -> str:
        if self.sampling.is_quick:
            return f"some quick fits were poor approximations; {USE_NUTS}, or use a simpler model"
        return f"some fits fell short of convergence; raise {DRAWS}"

    def _within_range(self, refit: Refit, origins: tuple[int, ...]) -> tuple[int, ...]:
        """The origins before any curve that the refit's transforms cannot take."""
        later = self.curves[origins[0] : origins[-1]]
        refused = np.any([out_of_range(batch.model, later) for batch in refit.batches], axis=(0, 2))
        return origins[: 1 + refused.argmax()] if refused.any() else origins

    def _serve(
        self,
        refit: Refit,
        fitted: int,
        origins: tuple[int, ...],
        rng: np.random.Generator,
        results: Results,
    ) -> None:
        """Forecast from all these origins with one pass of each filter. `fitted` is the refit's."""
        curves = self.curves[: max(o + self.steps(o)[-1] for o in origins)].copy()
        streams = []
        curves[origins[-1] :] = np.nan
        names = [name for batch in refit.batches for name in batch.model.mean.names(curves)]
        try:
            for batch, count in zip(refit.batches, shares(refit.weights, PATHS), strict=True):
                start = fitted - batch.n_fitted
                thin = batch.thinned(math.ceil(count / _EACH) or 1)
                futures = [slice(o - start, o - start + self.steps(o)[-1]) for o in origins]
                if count:
                    sound = screening(batch.model, curves[start:], batch.fitted).applied()
                    ahead = (observing if len(origins) == 1 else taking)(thin, sound)
                    ahead.warn_of_holidays(slice(None))
                    streams.append(rolling_paths(ahead, futures, count, rng))
            for origin, *parts in zip(origins, *streams, strict=True):
                with failing(results, origin):
                    self._check_regressors(origin, names)
                    draws = np.concatenate(parts)
                    self._score(results, origin, draws.mean(axis=0), draws)
        except InputError as error:  # one unusable curve must not cost the origins before it
            if len(origins) == 1:
                results.failures[origins[0]] = f"InputError: {error}"
            for origin in origins if len(origins) > 1 else ():
                self._serve(refit, fitted, (origin,), rng, results)

    def _score(
        self, results: Results, origin: int, means: np.ndarray, paths: np.ndarray | None
    ) -> None:
        steps = self.steps(origin)
        if not np.isfinite(means[np.subtract(steps, 1)]).all():
            raise FloatingPointError("the forecast is not finite")
        for j, h in enumerate(steps):
            outcome = self.curves.to_numpy()[origin + h - 1]
            draws = means[None, h - 1] if paths is None else paths[:, h - 1]
            for name, values in (
                scored(draws, outcome, self.level) | {"mean": means[h - 1]}
            ).items():
                results.values[FIELDS.index(name), self.origins.index(origin), j] = values


def check_known(curves: xr.DataArray, name: str) -> None:
    """Refuse values that lack this regressor."""
    lacking = Table.of(curves).unknown(name) & curves.notnull().to_numpy()
    if lacking.any():
        raise InputError(f"regressor {name!r} has no value at {first_cell(curves[name], lacking)}")


def scored(draws: np.ndarray, outcome: np.ndarray, level: float) -> dict[str, Any]:
    """The fields of one forecast curve. A point forecast is a single draw."""
    seen = ~np.isnan(outcome)
    fields: dict[str, Any] = {
        "median": np.median(draws, axis=0),
        "crps": crps(draws, outcome),
        "pinball": pinball(draws, outcome),
    }
    if seen.any():
        fields["energy"] = energy(draws[:, seen], outcome[seen])
    if len(draws) > 1:
        fields["lower"], fields["upper"] = bands.pointwise(draws, level)
        fields["rank"] = np.where(seen, np.mean(draws < outcome, axis=0), np.nan)
    if len(draws) > 1 and seen.any():
        lower, upper = bands.simultaneous(draws[:, seen], level)
        fields["held"] = np.all((lower <= outcome[seen]) & (outcome[seen] <= upper))
    return fields


@contextmanager
def failing(results: Results, origin: int) -> Iterator[None]:
    """Record any error as this origin's failure."""
    try:
        yield
    except Exception as error:  # a forecaster may fail in any way, and the rest go on
        results.failures[origin] = f"{type(error).__name__}: {error}"
