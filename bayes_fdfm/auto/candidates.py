"""Which models are worth trying on some curves: places to start, and changes to make."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical.base import complete, principal_scores
from bayes_fdfm.components.dynamics import AR, VAR, Dynamics
from bayes_fdfm.components.loadings import Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.data.calendar import seasons
from bayes_fdfm.data.counts import has_exposures
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.regressors import attached
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.data.transforms import is_safe, suggest, transformed
from bayes_fdfm.data.zones import clock, is_dated, times_of
from bayes_fdfm.evaluation.naive import steps_in_a_week
from bayes_fdfm.model import FDFM

Step = Callable[[FDFM], Iterator[FDFM]]
_MOST_FACTORS = 10
_WIDE = 50  # a ratio of values that only a table of rates spans


class Candidates:
    """What can be read off the curves, and the models that it suggests."""

    def __init__(self, curves: xr.DataArray) -> None:
        self.curves = curves
        self.week = steps_in_a_week(curves)
        self.is_counted = has_exposures(curves)
        self.is_panel = is_panel(curves)
        self.is_intraday = curves["grid"].attrs.get("units") == "minutes after midnight"
        self.transform = "log" if self.is_counted else suggest(curves)
        self.most = max(min(_MOST_FACTORS, curves.sizes["grid"] - 1, len(curves) // 4), 1)
        times = times_of(curves)
        days = np.diff(clock(times).astype("M8[D]")).astype(int) if is_dated(times) else None
        self.days = float(np.median(days)) if days is not None else 365.0 * (times[0] > 1500)

    def steps(self) -> dict[str, Step]:
        """In the order in which they are tried."""
        return {
            "transform": self.transforms,
            "regressors": self.regressors,
            "seasons": self.seasons,
            "dynamics": self.dynamics,
            "noise": self.noise,
            "factors": self.factors,
            "volatility": self.volatility,
        }

    def starts(self) -> Iterator[FDFM]:
        """The ready models for curves like these, a model read off them, and the default."""
        for name in () if self.is_panel else self._ready():
            model = FDFM.preset(name)
            if not (self.is_counted or is_safe(model.transform, self.curves)):
                model = replace(model, transform=self.transform)
            most = self.most if model.loadings.free_order else self.curves.sizes["grid"] - 1
            yield replace(model, n_factors=min(model.n_factors, max(most, 2)))
        loadings = Unsmoothed() if self.is_panel else Spline()
        share = np.cumsum(self._scores.var(axis=0)) / self._scores.var(axis=0).sum()
        stands_out = self._scores.var(axis=0) > 3 * np.median(self._scores.var(axis=0))
        K = int(np.clip(min(stands_out.sum(), 1 + np.sum(share < 0.99)), 1, min(self.most, 5)))
        lasting = lag_correlation(self._scores[:, K:], 1) > 0.3
        yield FDFM(
            K,
            loadings,
            AR(0, integrated=True) if self._memory > 0.9 else AR(int(abs(self._memory) > 0.15)),
            Noise(varying=self.is_panel, persistent=bool(lasting)),
            MeanCurve(season=self._season, regressors=bool(attached(self.curves))),
            self.transform,
        )
        yield FDFM(min(3, self.most), loadings)

    def _ready(self) -> Iterator[str]:
        values = self.curves.to_numpy()
        values = values[~np.isnan(values)]
        is_positive = values.min() > 0
        if self.is_counted or (
            self.days > 300 and is_positive and values.max() > _WIDE * values.min()
        ):
            yield "mortality"
        elif self._season == "weekday" or (self.week and self.is_intraday):
            if values.min() >= 0 and np.all(values % 1 == 0) and np.median(values) < 2000:
                yield "intraday_counts"
            if is_positive:
                yield "intraday_load"
            if (
                self.week == 7
                and len(self.curves) > 100
                and (self.transform == "asinh" or attached(self.curves) or not is_positive)
            ):
                yield "electricity_price"
        elif self._memory > 0.8:
            yield "yield_curve"
        elif self.days > 300:
            yield "annual_cycle"

    def transforms(self, model: FDFM) -> Iterator[FDFM]:
        for name in [] if self.is_counted else [self.transform, None]:
            yield replace(model, transform=name)

    def regressors(self, model: FDFM) -> Iterator[FDFM]:
        for used, bent in (
            [(False, False), (True, False), (True, True)] if attached(self.curves) else []
        ):
            yield replace(
                model,
                mean=replace(
                    model.mean,
                    regressors=used,
                    nonlinear=bent,
                    lingering=used and not self.is_panel,
                ),
            )

    def seasons(self, model: FDFM) -> Iterator[FDFM]:
        if self._season:
            for whole in (False, True)[: 2 - self.is_panel]:
                yield replace(
                    model, mean=replace(model.mean, season=self._season, whole_curve=whole)
                )
        if 0 < self.days < 10 and self.days * len(self.curves) > 500:
            yield replace(model, mean=replace(model.mean, season=(*model.mean.cycles, "year")))

    def dynamics(self, model: FDFM) -> Iterator[FDFM]:
        now = model.dynamics
        laws = list[Dynamics]([AR(1)])
        if self._memory > 0.8:
            changes = np.diff(self._scores[:, 0])
            drift = bool(abs(changes.mean()) > 2 * changes.std() / np.sqrt(len(changes)))
            laws += [AR(order, integrated=True, drift=drift) for order in (0, 1)]
        else:
            laws += [AR(0 if abs(self._memory) < 0.3 else 2)]
        if model.n_factors > 1 and not now.drift:
            laws += [VAR(lags=(1, 2, self.week)) if self.week and self._season else VAR(1)]
        for law in laws:
            law = replace(law, heavy_tails=now.heavy_tails, varying_scale=now.varying_scale)
            if (type(law), law.order, law.integrated) != (type(now), now.order, now.integrated):
                yield replace(model, dynamics=law)

    def noise(self, model: FDFM) -> Iterator[FDFM]:
        now = model.noise
        yield replace(model, noise=replace(now, correlated=False, persistent=not now.persistent))
        if not (self.is_panel or self.is_counted):
            yield replace(
                model, noise=replace(now, correlated=not now.correlated, persistent=False)
            )
        yield replace(model, noise=replace(now, varying=not now.varying))

    def factors(self, model: FDFM) -> Iterator[FDFM]:
        K = model.n_factors
        for count in (K - 1, K + 1 + K // 4) if model.loadings.free_order else ():
            if 1 <= count <= self.most:
                yield replace(model, n_factors=count)

    def volatility(self, model: FDFM) -> Iterator[FDFM]:
        if model.dynamics.varying_scale:
            yield replace(model, dynamics=replace(model.dynamics, varying_scale=False))
        changes = pd.DataFrame(self._scores[:, :3]).diff()
        if changes.kurt().max() > 3 * np.sqrt(24 / len(changes)):  # three standard errors
            dynamics = replace(model.dynamics, heavy_tails=True, varying_scale=False)
            yield replace(model, dynamics=dynamics, noise=replace(model.noise, heavy_tails=True))

    @cached_property
    def _scores(self) -> np.ndarray:
        """The principal components' scores, on the suggested scale."""
        curves = self.curves.where(self.curves > 0) if self.is_counted else self.curves
        x = complete(transformed(curves, self.transform))
        x = x - x.mean(axis=0)
        return principal_scores(
            x / np.where(x.any(axis=0), x.std(axis=0), 1) if self.is_panel else x
        )

    @cached_property
    def _memory(self) -> float:
        return lag_correlation(self._scores[:, 0], 1)

    @cached_property
    def _season(self) -> str | None:
        """The weekday or the month, if it clearly tells the leading components' changes."""
        name = "weekday" if self.week else "month" if 27 < self.days < 93 else None
        changes = pd.DataFrame(self._scores[:, :3]).diff()
        groups = changes.groupby(seasons(times_of(self.curves), name))
        explained = (groups.transform("mean").var() / changes.var()).max()
        return name if explained > 4 * groups.ngroups / len(changes) else None
