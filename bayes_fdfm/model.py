"""The model specification."""

from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_fdfm import specification
from bayes_fdfm.components.assembly import Assembly
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.dynamics import AR, Dynamics
from bayes_fdfm.components.loadings import Loadings, Spline
from bayes_fdfm.components.mean import Mean, MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.data import limits
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.transforms import TRANSFORMS
from bayes_fdfm.errors import InputError, check_choice, check_count, check_positive, warn
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.output import atomically
from bayes_fdfm.results.diagnosis import sampling_findings
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.fit import Fit

if TYPE_CHECKING:
    import pymc as pm

PARTS = {"loadings": Loadings, "dynamics": Dynamics, "noise": Noise, "mean": Mean}


@dataclass(frozen=True)
class FDFM:
    """A functional dynamic factor model: an immutable specification that holds no data.

        x_t(u) = mean(u) + Σ_k f_k(u) β_tk + ε_t(u)

    Parameters
    ----------
    n_factors : int
        K. `compare_factors` helps to choose it.
    loadings : Spline, GaussianRandomWalk, NelsonSiegel, FixedSpline or Unsmoothed
    dynamics : AR or VAR
    noise : Noise
    mean : MeanCurve or FactorMeans
    transform : {None, "log", "sqrt"}
        Model log x, or √(x + ¼) for counts. Forecasts come back in the data's own units.
    center, scale : float, optional
        Priors describe (transformed values - center) / scale. By default these are the mean and the
        sd of all the values; fix them to make the prior independent of the data.

    References
    ----------
    Hays, Shen & Huang (2012), Annals of Applied Statistics 6(3); Hays (2011), PhD thesis, UNC.
    """

    n_factors: int = 3
    loadings: Loadings = field(default_factory=Spline)
    dynamics: Dynamics = field(default_factory=AR)
    noise: Noise = field(default_factory=Noise)
    mean: Mean = field(default_factory=MeanCurve)
    transform: str | None = None
    center: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        n_factors = check_count("n_factors", self.n_factors, 1, limits.FACTORS)
        object.__setattr__(self, "n_factors", n_factors)
        for name, kind in PARTS.items():
            if not isinstance(part := getattr(self, name), kind):
                example = getattr(FDFM(), name)
                raise InputError(f"{name} must be a component such as {example!r}, not {part!r}")
        check_choice("transform", self.transform, TRANSFORMS)
        if self.scale is not None:
            check_positive("scale", self.scale)
        if self.center is not None and not (
            isinstance(self.center, Real) and np.isfinite(self.center)
        ):
            raise InputError(f"center must be a finite number, not {self.center!r}")
        self.dynamics.orders(n_factors)

    @property
    def components(self) -> tuple[Component, ...]:
        """The loadings, dynamics, noise and mean."""
        return tuple(getattr(self, name) for name in PARTS)

    @classmethod
    def preset(cls, name: str) -> "FDFM":
        """A ready model: "yield_curve", "intraday_counts", "intraday_load", "mortality",
        "annual_cycle" or "hays2011"."""
        return cls.from_toml(specification.preset_path(name))

    @classmethod
    def from_toml(cls, path: str | Path) -> "FDFM":
        """Read a specification from a file."""
        return specification.loads(cls, specification.read(path))

    def to_toml(self, path: str | Path | None = None) -> str:
        """The specification as TOML, which is also written to `path` if one is given."""
        text = specification.dumps(self)
        if path is not None:
            with atomically(path) as draft:
                draft.write_text(text, encoding="utf-8")
        return text

    def em_form(self) -> "FDFM":
        """The nearest model that `fit_em` can fit, which is this one if it can."""
        return replace(self, **{name: getattr(self, name).em_form() for name in PARTS})

    def build(self, curves: Any, *, regressors: Any = None, name: str = "") -> "pm.Model":
        """The model of these curves as an ordinary PyMC model, its factors integrated out.

        Called inside ``with pm.Model():``, it adds its variables to that model, prefixed by `name`.
        The observed variable ``curves`` holds the transformed values, with zeros in the gaps,
        which the likelihood ignores.
        """
        import pymc as pm

        from bayes_fdfm.inference.graph import add_variables

        curves = as_curves(curves, regressors)
        setting, scaling = prepare(self, curves)
        pilot = EMFit._estimate(self.em_form(), curves)._pilot_for(self)
        with pm.Model(name) as model:
            add_variables(Assembly(self, setting), scaling, pilot)
        return model

    def fit_em(
        self,
        curves: Any,
        *,
        regressors: Any = None,
        sequential: bool = False,
        tolerance: float = 1e-5,
        max_iterations: int = 500,
    ) -> EMFit:
        """Fit by penalised likelihood: EM, with each curve's smoothing chosen by GCV.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
        regressors : DataFrame or dict, optional
        sequential : bool
            Fit one factor at a time, each to what the earlier ones leave.
        tolerance : float
            Stop when a step changes no parameter of the standardised data by more than this.
        max_iterations : int
        """
        if lacking := [part for part in self.components if part.em_form() != part]:
            raise InputError(
                f"{' and '.join(map(repr, lacking))}: no EM form exists; use fit(), or "
                "em_form().fit_em() for the nearest model that has one"
            )
        check_positive("tolerance", tolerance)
        check_count("max_iterations", max_iterations)
        curves = as_curves(curves, regressors)
        em = EMFit._estimate(
            self, curves, sequential, tolerance=tolerance, max_iterations=max_iterations
        )
        if not em.converged:
            warn(
                f"EM had not converged after {em.n_iterations} iterations; raise max_iterations, "
                "or try fewer factors, since one that the data do not need converges slowly"
            )
        return em

    def fit(
        self,
        curves: Any,
        draws: int | None = None,
        chains: int = 4,
        *,
        tune: int | None = None,
        regressors: Any = None,
        sampler: str = "nutpie",
        target_accept: float = 0.85,
        cores: int | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior with NUTS, starting from the EM fit.

        If the chains have not converged, a `FitWarning` says so and what to try.

        Parameters
        ----------
        curves : DataArray, DataFrame or 2-D array
            A row for each time and a column for each grid position; NaN marks a gap.
        draws, chains, tune : int
            The draws kept in each chain, the chains, and each chain's warm-up. By default, 1,000
            draws follow 500 of warm-up; with more than 2,000 curves, 600 follow 200, and unless
            `tune` is given, nutpie takes at most 31 steps for a draw.
        regressors : DataFrame or dict, optional
            The series named by the mean component, by date or row by row.
        sampler : {"nutpie", "pymc"}
        target_accept : float
            Raise it toward 1 if draws diverge.
        cores : int, optional
            How many chains run at once. It does not affect the draws.
        random_seed : int or Generator, optional
        progressbar : bool
        """
        curves = as_curves(curves, regressors)
        options = Sampling.suiting(
            len(curves),
            draws=draws,
            chains=chains,
            tune=tune,
            sampler=sampler,
            target_accept=target_accept,
            cores=cores,
            progressbar=progressbar,
        )
        fit = Fit._sample(self, curves, options, random_seed)
        for finding in sampling_findings(fit.convergence):
            warn(str(finding))
        return fit
