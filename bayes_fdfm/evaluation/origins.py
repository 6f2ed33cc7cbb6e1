"""One forecaster's forecasts from a run of origins: the unit of work of a backtest."""

import hashlib
import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from bayes_fdfm.data.aliases import Seed
from bayes_fdfm.errors import FitWarning
from bayes_fdfm.evaluation.parallel import job_seed
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.output import atomically
from bayes_fdfm.results import bands
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.version import __version__

FIELDS = ("mean", "lower", "upper", "crps", "held")
_PATHS = 1000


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


@dataclass(frozen=True, eq=False)
class Run:
    """Origins are counts of known curves. A Bayesian model is fitted at the first, then updated."""

    forecaster: Method
    curves: xr.DataArray
    origins: tuple[int, ...]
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
        text = repr((settings, labels, seed, __version__))
        return hashlib.sha256(text.encode() + used.to_numpy().tobytes()).hexdigest()[:24]

    def __call__(self, root: int) -> Results:
        shape = (len(FIELDS), len(self.origins), len(self.horizons), self.curves.sizes["grid"])
        results, fit, known = Results(np.full(shape, np.nan), {}, []), None, 0
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            for i, origin in enumerate(self.origins):
                rng = np.random.default_rng(job_seed(root, origin))
                try:
                    fit, known = self._fit(fit, known, origin, rng, results.notes), origin
                    results.values[:, i] = self._scored(self._forecast(fit, origin, rng), origin)
                except Exception as error:  # a forecaster may fail in any way, and the rest go on
                    results.failures[origin] = f"{type(error).__name__}: {error}"
        results.notes.extend(dict.fromkeys(str(warning.message) for warning in caught))
        return results

    def _fit(
        self, last: Forecasting | None, known: int, origin: int, rng: Seed, notes: list[str]
    ) -> Forecasting:
        past = self.curves[origin - (self.window or origin) : origin].copy()
        if not isinstance(self.forecaster, FDFM):
            return self.forecaster.fit(past)
        if isinstance(last, Fit):
            return replace(last, curves=xr.concat([last.curves, self.curves[known:origin]], "time"))
        fit = self.forecaster.posterior(past, self.sampling, rng)
        if not fit.convergence.ok:
            notes.append("some fits fell short of convergence; raise draws")
        return fit

    def _forecast(self, fit: Forecasting, origin: int, rng: Seed) -> Forecast:
        steps = max(h for h in self.horizons if origin + h <= len(self.curves))
        if not isinstance(fit, Estimate):
            return fit.forecast(steps)
        future = self.curves[origin : origin + steps]
        known = {name: future[name].fillna(0).to_numpy() for name in fit.model.mean.regressors}
        return fit.forecast(steps, regressors=known, n_paths=_PATHS, random_seed=rng)

    def _scored(self, forecast: Forecast, origin: int) -> np.ndarray:
        out = np.full((len(FIELDS), len(self.horizons), self.curves.sizes["grid"]), np.nan)
        for j, h in enumerate(h for h in self.horizons if origin + h <= len(self.curves)):
            outcome, mean = self.curves.to_numpy()[origin + h - 1], np.asarray(forecast.mean)[h - 1]
            if not np.isfinite(mean).all():
                raise FloatingPointError("the forecast is not finite")
            out[0, j], out[3, j] = mean, np.abs(outcome - mean)
            if forecast.draws is not None:
                draws, seen = np.asarray(forecast.draws)[:, h - 1], ~np.isnan(outcome)
                out[1:3, j], out[3, j] = bands.pointwise(draws, self.level), crps(draws, outcome)
                if seen.any():
                    lower, upper = bands.simultaneous(draws[:, seen], self.level)
                    out[4, j] = np.all((lower <= outcome[seen]) & (outcome[seen] <= upper))
        return out
