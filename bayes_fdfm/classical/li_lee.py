"""Li and Lee's coherent forecasts of several populations' death rates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_fdfm.classical.base import Fitted
from bayes_fdfm.classical.mortality import PoissonLeeCarter
from bayes_fdfm.errors import check_count, for_each_series
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.read.counts import exposures_of
from bayes_fdfm.read.door import as_several
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.forecast import Forecast, Paths
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Seed
from bayes_fdfm.table.labelled import table_of
from bayes_fdfm.table.several import apart, joined
from bayes_fdfm.table.table import Table

_MOST_AR = 0.99  # the estimate may exceed 1, and the forecasts would then drift apart
_MOST_LOG_RATIO = 20.0


class Departure(NamedTuple):
    """log ratio = a(age) + b(age) k(time), where k is AR(1) about `mean` with shocks of `sd`."""

    a: np.ndarray
    b: np.ndarray
    k: np.ndarray  # NaN in a year without data
    mean: float
    ar: float
    sd: float

    def ratios(self, normals: Callable[[int], np.ndarray], horizon: int) -> np.ndarray:
        """(path, step, age), from a function that gives (path, step) shocks for so many steps."""
        last = np.flatnonzero(~np.isnan(self.k))[-1]
        shocks = self.sd * normals(len(self.k) - 1 - last + horizon)
        k = np.full(len(shocks), self.k[last])
        paths = []
        for shock in shocks.T:
            k = self.mean + self.ar * (k - self.mean) + shock
            paths.append(k)
        logs = self.a + np.transpose(paths[-horizon:])[..., None] * self.b
        return np.exp(logs.clip(max=_MOST_LOG_RATIO))


@dataclass(frozen=True)
class LiLee:
    """Lee-Carter for the pooled population, and again for each series' ratio to it (Li & Lee 2005).

    Both are fitted by Poisson likelihood. The common index is a random walk with drift, and each
    series' own is AR(1), so the series do not drift apart.
    """

    is_joint: ClassVar[bool] = True

    def fit(self, curves: Curves, *, exposures: Curves | None = None) -> "LiLeeFit":
        """Estimate from deaths and exposures, in the forms that `Group.fit` takes."""
        tables = apart(as_several(curves, None, exposures))
        for table in tables.values():
            exposures_of(table, f"this model needs deaths by age, with {Option('exposures')}")
        split = CommonCurve("log")
        pooled = split.of(tables)
        common = PoissonLeeCarter().fit(pooled)
        smooth = pooled.with_values(np.exp(common.details["a"] + common.factors @ common.loadings))
        ratios = {name: split.departure(name, table, smooth) for name, table in tables.items()}
        return LiLeeFit(tables, common, for_each_series(lambda k: _departure(ratios[k]), ratios))


def _departure(ratios: Table) -> Departure:
    fitted = PoissonLeeCarter().fit(ratios)
    k = np.where(ratios.has_values, fitted.factors[:, 0], np.nan)
    pairs = np.column_stack([k[:-1], k[1:]])
    before, after = pairs[~np.isnan(pairs).any(axis=1)].T
    check_count("the number of years that follow one with values", len(before), 3)
    ar = float(np.clip(np.polyfit(before, after, 1)[0], -_MOST_AR, _MOST_AR))
    shocks = after - ar * before
    mean = shocks.mean() / (1 - ar)
    return Departure(fitted.details["a"], fitted.loadings[0], k, mean, ar, shocks.std(ddof=2))


@dataclass(frozen=True, eq=False, repr=False)
class LiLeeFit:
    """The series' rates, the `common` fit, and each series' `Departure`."""

    tables: dict[str, Table]
    common: Fitted
    departures: dict[str, Departure]

    def forecast(
        self,
        horizon: int,
        *,
        exposures: Curves | None = None,
        n_paths: int = 1000,
        random_seed: Seed = None,
    ) -> Forecast:
        """Forecast every series, with the arguments of `Fit.forecast`.

        The bands allow for shocks, and for the error in the drift.
        """
        check_count("horizon", horizon, 1, limits.HORIZON)
        rng = np.random.default_rng(random_seed)
        common = self.common.forecast(horizon, n_paths=n_paths, random_seed=rng)
        draws = []
        for name, table in self.tables.items():
            ratios = self.departures[name].ratios(lambda n: rng.normal(size=(n_paths, n)), horizon)
            draws.append(common.paths.sel(grid=table.domain.grid).to_numpy() * ratios)
        history = joined(self.tables)
        paths = Paths(np.concatenate(draws, axis=2), history.domain, history)
        made = Forecast.of(paths, table_of(common.mean))
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)
