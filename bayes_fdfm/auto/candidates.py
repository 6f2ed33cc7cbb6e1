"""Which models are worth trying on some curves: places to start, and changes to make."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from bayes_fdfm.auto.profile import LONG_MEMORY, Profile
from bayes_fdfm.components.dynamics import AR, Dynamics
from bayes_fdfm.components.holiday_dates import Holidays
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.parametric import FixedSpline
from bayes_fdfm.components.var import VAR
from bayes_fdfm.model import FDFM

Step = Callable[[FDFM], Iterator[FDFM]]

_DEFAULT_FACTORS = 3
_WEEKLY = 10  # days between curves, up to which a yearly cycle is worth trying
_LEAST_DAYS_FOR_A_YEAR = 500
_LEAST_FOR_A_SLOW_LEVEL = 100  # curves
_KNOTS = (5, 7, 10, 14)  # of fixed splines, each of which is a factor
_CROWDED = 0.3  # the power that puts most knots among the short maturities
# The first component's lag-1 autocorrelation.
_LITTLE_MEMORY = 0.3
_VOLATILITY = ("heavy_tails", "memory_prior", "varying_scale")  # which a change of law keeps


@dataclass(frozen=True)
class Candidates:
    """The models that are worth trying on curves with this profile.

    Parameters
    ----------
    profile : Profile
    holidays : str or dates, optional
    scores_every_step : bool
        False if the held-out curves are too few to score the whole horizon.
    """

    profile: Profile
    holidays: Holidays | None = None
    scores_every_step: bool = True

    def steps(self, fixed: Collection[str] = ()) -> dict[str, Step]:
        """The steps of the search in order, less those that change only `fixed` parts."""
        steps = [
            ("transform", self.transforms, {"transform"}),
            ("regressors", self.regressors, {"mean"}),
            ("seasons", self.seasons, {"mean"}),
            ("holidays", self.with_holidays, {"mean"}),
            ("loadings", self.loadings, {"loadings"}),
            ("volatility", self.volatility, {"dynamics", "noise"}),
            ("trend", self.steady_trends, {"dynamics"}),
            ("dynamics", self.dynamics, {"dynamics"}),
            ("memory", self.memory, {"dynamics"}),
            ("noise", self.noise, {"noise"}),
            ("noise's size", self.noise_size, {"noise"}),
            ("factors", self.factors, {"n_factors"}),
            ("scale", self.other_scale, {"transform"}),
        ]
        return {name: step for name, step, parts in steps if parts.difference(fixed)}

    def starts(self) -> Iterator[FDFM]:
        """The ready models for curves like these, a model read off them, and the plainest."""
        profile = self.profile
        for name in profile.ready_models():
            model = FDFM.preset(name)
            if not profile.is_safe(model.transform):
                model = replace(model, transform=profile.transform)
            yield replace(model, n_factors=min(model.n_factors, max(self._most_factors(model), 2)))
        yield profile.model()
        if profile.bounds:
            yield replace(profile.model(), transform=None)  # which gives normal scores
        K = min(_DEFAULT_FACTORS, profile.most_factors)
        yield FDFM(K, profile.loadings, AR(), Noise(), MeanCurve(), transform=None)

    def transforms(self, model: FDFM) -> Iterator[FDFM]:
        yield replace(model, transform=self.profile.transform)
        yield replace(model, transform=None)
        if model.transform == "log" and self.profile.is_intraday:
            yield replace(model, transform="sqrt")

    def other_scale(self, model: FDFM) -> Iterator[FDFM]:
        """The model with asinh taken off or put on. Whichever loses may still join the pool."""
        if model.transform == "asinh":
            yield replace(model, transform=None)
        elif "electricity_price" in self.profile.ready_models():
            yield replace(model, transform="asinh")

    def regressors(self, model: FDFM) -> Iterator[FDFM]:
        if not self.profile.curves.regressors:
            return
        yield _changed(model, "mean", regressors=False, nonlinear=False, lingering=False)
        lingering = self.profile.can_be_smooth
        for nonlinear in (False, True):
            yield _changed(model, "mean", regressors=True, nonlinear=nonlinear, lingering=lingering)

    def seasons(self, model: FDFM) -> Iterator[FDFM]:
        profile = self.profile
        if profile.season:
            for whole in [False, True] if profile.can_be_smooth else [False]:
                yield _changed(model, "mean", season=profile.season, whole_curve=whole)
        span = profile.days * len(profile.curves)
        if profile.days < _WEEKLY and span > _LEAST_DAYS_FOR_A_YEAR:
            yield _changed(model, "mean", season=(*model.mean.cycles, "year"))

    def with_holidays(self, model: FDFM) -> Iterator[FDFM]:
        if self.holidays:
            yield _changed(model, "mean", holidays=self.holidays)

    def loadings(self, model: FDFM) -> Iterator[FDFM]:
        """The model with a factor at each knot of a fixed spline, if its volatility varies.

        One stretch of the curve can then be calm while others are not.
        """
        if model.dynamics.varying_scale and model.n_factors > 1 and self.profile.is_one_curve:
            yield replace(model, loadings=FixedSpline(_CROWDED))

    def steady_trends(self, model: FDFM) -> Iterator[FDFM]:
        """Models with a constant drift in place of a varying one.

        One has up to twice the factors, and the other has a single factor, as in Lee & Carter.
        """
        if model.dynamics.varying_drift:
            steady = _changed(model, "dynamics", varying_drift=False)
            most = max(self._most_factors(model), model.n_factors)
            yield replace(steady, n_factors=min(2 * model.n_factors, most))
            yield replace(steady, n_factors=1, loadings=self.profile.loadings)

    def dynamics(self, model: FDFM) -> Iterator[FDFM]:
        profile = self.profile
        now = model.dynamics
        laws: list[Dynamics] = [AR(1)]
        if profile.memory <= LONG_MEMORY:
            laws.append(AR(0 if abs(profile.memory) < _LITTLE_MEMORY else 2))
        elif not now.slow_level:  # which is long memory already
            laws += [AR(order, integrated=True, drift=profile.has_drift) for order in (0, 1)]
        if model.n_factors > 1 and not now.drift:
            laws.append(
                VAR(lags=(1, 2, profile.week)) if profile.week and profile.season else VAR(1)
            )
        for law in laws:
            law = replace(law, **{name: getattr(now, name) for name in _VOLATILITY})
            law = replace(law, slow_level=now.slow_level and not law.integrated)
            if (type(law), law.order, law.integrated) != (type(now), now.order, now.integrated):
                yield replace(model, dynamics=law)

    def memory(self, model: FDFM) -> Iterator[FDFM]:
        now = model.dynamics
        if len(self.profile.curves) >= _LEAST_FOR_A_SLOW_LEVEL and not now.integrated:
            yield _changed(model, "dynamics", slow_level=not now.slow_level, varying_scale=False)

    def noise(self, model: FDFM) -> Iterator[FDFM]:
        now = model.noise
        yield _changed(model, "noise", correlated=False, persistent=not now.persistent)
        if self.profile.can_be_correlated:
            yield _changed(model, "noise", correlated=not now.correlated, persistent=False)

    def noise_size(self, model: FDFM) -> Iterator[FDFM]:
        yield _changed(model, "noise", varying=not model.noise.varying)

    def factors(self, model: FDFM) -> Iterator[FDFM]:
        K = model.n_factors
        counts: list[int] = []
        if model.loadings.free_order:
            counts = [K - 1, K + 1 + K // 4]
        elif isinstance(model.loadings, FixedSpline) and self.scores_every_step:
            # More knots forecast the next steps better and the distant ones worse.
            counts = [count for count in _KNOTS if count > K][:2]
        for count in counts:
            if 1 <= count <= self._most_factors(model):
                yield replace(model, n_factors=count)

    def _most_factors(self, model: FDFM) -> int:
        """Loadings that are set in advance need no curves to learn them from."""
        n_points = len(self.profile.curves.domain)
        return self.profile.most_factors if model.loadings.free_order else n_points - 1

    def volatility(self, model: FDFM) -> Iterator[FDFM]:
        if model.dynamics.varying_scale:
            yield _changed(model, "dynamics", varying_scale=False)
        if model.dynamics.heavy_tails and not model.noise.heavy_tails:
            yield _changed(model, "dynamics", heavy_tails=False)
        if self.profile.has_spikes:
            model = _changed(model, "dynamics", heavy_tails=True, varying_scale=False)
            yield _changed(model, "noise", heavy_tails=True)


def _changed(model: FDFM, component: str, **options: Any) -> FDFM:
    changes: dict[str, Any] = {component: replace(getattr(model, component), **options)}
    return replace(model, **changes)
