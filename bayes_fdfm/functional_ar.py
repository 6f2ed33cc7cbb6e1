"""The functional autoregression that users name."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

from bayes_fdfm.components.automatic import AutoMean
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.mean import Mean, MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.defaults import prepared
from bayes_fdfm.errors import InputError
from bayes_fdfm.examine.screening import warn_of
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.past_only import with_past_only
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.results.autoregression import AutoregressionFit
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.specification import AUTO, Specification
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.table import Table

_POSITIONS = range(3, 401)


@dataclass(frozen=True)
class FunctionalAR:
    """A functional autoregression: a curve follows from the last readings and from past averages.

    It has no factors, so it explains nothing; but it takes a fraction of a second to fit, and in a
    pool with an `FDFM` it sharpens the next few curves. Its predictors are the last two curves, the
    curve of a week before, averages that fade at several rates, and the end of the last curve. Each
    has a smooth curve of coefficients, under a prior that shrinks it away unless it helps.

    Parameters
    ----------
    mean : MeanCurve
        Its seasons, holidays and regressors, as in `FDFM`. By default, any clear season and all the
        regressors that are given.
    transform, bounds, screen
        As in `FDFM`.
    spikes : bool
        Expect spikes, as in prices, and so set aside only the wildest values.
    momentum : bool
        For curves that wander, such as fertility or yields: each position goes on from its last
        value, at a share of its own and its neighbours' recent pace. Nothing then reverts.

    Examples
    --------
    >>> bf.FunctionalAR().fit(bf.load_example("el_nino")).forecast(3)
    <Forecast 2011 to 2013, 12 positions, 1000 paths>
    """

    mean: Mean = field(default_factory=lambda: AutoMean(regressors=True))
    transform: str | None = AUTO
    bounds: Bounds | Literal["auto"] | None = field(default=AUTO, kw_only=True)
    screen: bool = field(default=True, kw_only=True)
    spikes: bool = field(default=False, kw_only=True)
    momentum: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", self.specification.bounds)

    @classmethod
    def like(cls, model: Specification, momentum: bool) -> Self:
        """The autoregression with a factor model's mean, scale and screen."""
        return cls(
            model.mean,
            model.transform,
            bounds=model.bounds,
            screen=model.screen,
            spikes=model.noise.heavy_tails,
            momentum=momentum,
        )

    @cached_property
    def specification(self) -> Specification:
        """A factor model that screens and scales the curves as this does."""
        return Specification(
            n_factors=1,
            dynamics=AR(),
            noise=Noise(heavy_tails=self.spikes),
            mean=self.mean,
            transform=self.transform,
            bounds=self.bounds,
            screen=self.screen,
        )

    @staticmethod
    def takes(table: Table) -> bool:
        """Whether this table has a shape that it can be fitted to."""
        is_one_line = line_of(table.domain) is not None and not table.domain.moves
        return is_one_line and table.exposures is None and len(table.domain) in _POSITIONS

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to these curves may use."""
        return self.mean.names(table)

    def fit(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        past_only: str | Sequence[str] | None = None,
        archive: Any = None,
        random_seed: Seed = None,
        **sampling: Any,
    ) -> AutoregressionFit:
        """Fit the curves. It needs no sampler, so the seed and a pool's settings change nothing."""
        table = with_past_only(as_table(curves, regressors), past_only, archive)
        warn_unused(regressor_keys(regressors, table), self.uses(table))
        fit = self.refit(table, Sampling.suiting(len(table), **sampling), random_seed, None)
        warn_of(fit.set_aside)
        return fit

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> AutoregressionFit:
        """A fit with no warnings."""
        if not self.takes(table):
            raise InputError(
                f"FunctionalAR takes one series of curves at {_POSITIONS[0]} to {_POSITIONS[-1]} "
                "fixed positions, without exposures; use an FDFM"
            )
        if (n := int(table.has_values.sum())) < limits.LEAST_TO_CHOOSE:
            raise InputError(
                f"FunctionalAR needs {limits.LEAST_TO_CHOOSE} curves, and the data have {n}"
            )
        model, found = prepared(self.specification, table)
        prepare(replace(model, mean=MeanCurve()), sound := found.applied())  # for its refusals
        return AutoregressionFit.of(self.like(model, self.momentum), table, sound)
