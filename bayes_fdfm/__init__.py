"""Bayesian functional dynamic factor models: forecast bands for time series of curves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_fdfm.folders import provide_for_libraries
from bayes_fdfm.version import __version__ as __version__

provide_for_libraries()

# Names load on first use, so that importing the package and `bayes-fdfm --help` are instant.
_HOMES = {
    "AR": "components.dynamics",
    "Auto": "auto.search",
    "EMFit": "results.em_fit",
    "Ensemble": "auto.ensemble",
    "FDFM": "model",
    "FactorMeans": "components.mean",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "FixedSpline": "components.fixed_spline",
    "Forecast": "results.forecast",
    "GaussianRandomWalk": "components.loadings",
    "InputError": "errors",
    "MeanCurve": "components.mean",
    "NelsonSiegel": "components.nelson_siegel",
    "Noise": "components.noise",
    "Nonlinear": "components.terms",
    "Prior": "components.prior",
    "Spline": "components.loadings",
    "Unsmoothed": "components.loadings",
    "VAR": "components.dynamics",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.comparison",
    "compare_factors": "evaluation.comparison",
    "fold": "data.folding",
    "load": "storage",
    "load_example": "data.example",
    "read_curves": "data.readers.reader",
    "simulate": "data.simulation",
}
_SUBPACKAGES = ("actuarial", "classical", "components", "plots")

__all__ = sorted([*_HOMES, *_SUBPACKAGES])

if TYPE_CHECKING:
    from bayes_fdfm import actuarial as actuarial, classical as classical, plots as plots
    from bayes_fdfm.auto.ensemble import Ensemble as Ensemble
    from bayes_fdfm.auto.search import Auto as Auto
    from bayes_fdfm.components.dynamics import AR as AR, VAR as VAR
    from bayes_fdfm.components.fixed_spline import FixedSpline as FixedSpline
    from bayes_fdfm.components.loadings import (
        GaussianRandomWalk as GaussianRandomWalk,
        Spline as Spline,
        Unsmoothed as Unsmoothed,
    )
    from bayes_fdfm.components.mean import FactorMeans as FactorMeans, MeanCurve as MeanCurve
    from bayes_fdfm.components.nelson_siegel import NelsonSiegel as NelsonSiegel
    from bayes_fdfm.components.noise import Noise as Noise
    from bayes_fdfm.components.prior import Prior as Prior
    from bayes_fdfm.components.terms import Nonlinear as Nonlinear
    from bayes_fdfm.data.example import load_example as load_example
    from bayes_fdfm.data.folding import fold as fold
    from bayes_fdfm.data.readers.reader import read_curves as read_curves
    from bayes_fdfm.data.simulation import simulate as simulate
    from bayes_fdfm.errors import FitWarning as FitWarning, InputError as InputError
    from bayes_fdfm.evaluation.backtest import backtest as backtest
    from bayes_fdfm.evaluation.comparison import (
        compare as compare,
        compare_factors as compare_factors,
    )
    from bayes_fdfm.model import FDFM as FDFM
    from bayes_fdfm.results.em_fit import EMFit as EMFit
    from bayes_fdfm.results.fit import Fit as Fit
    from bayes_fdfm.results.forecast import Forecast as Forecast
    from bayes_fdfm.storage import load as load


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
