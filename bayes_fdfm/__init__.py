"""Bayesian functional dynamic factor models: forecast bands for time series of curves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package and `bayes-fdfm --help` are instant.
_HOMES = {
    "AR": "components.dynamics",
    "EMFit": "results.em_fit",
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
    "Prior": "components.base",
    "Spline": "components.loadings",
    "Unsmoothed": "components.loadings",
    "VAR": "components.dynamics",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.comparison",
    "compare_factors": "evaluation.comparison",
    "fold": "data.folding",
    "load": "results.storage",
    "load_example": "data.example",
    "read_curves": "data.reader",
    "simulate": "data.simulation",
}
_SUBPACKAGES = ("classical", "components", "plots")

__all__ = [
    "AR",
    "FDFM",
    "VAR",
    "EMFit",
    "FactorMeans",
    "Fit",
    "FitWarning",
    "FixedSpline",
    "Forecast",
    "GaussianRandomWalk",
    "InputError",
    "MeanCurve",
    "NelsonSiegel",
    "Noise",
    "Prior",
    "Spline",
    "Unsmoothed",
    "backtest",
    "classical",
    "compare",
    "compare_factors",
    "fold",
    "load",
    "load_example",
    "plots",
    "read_curves",
    "simulate",
]

if TYPE_CHECKING:
    from bayes_fdfm import classical, plots
    from bayes_fdfm.components.base import Prior
    from bayes_fdfm.components.dynamics import AR, VAR
    from bayes_fdfm.components.fixed_spline import FixedSpline
    from bayes_fdfm.components.loadings import GaussianRandomWalk, Spline, Unsmoothed
    from bayes_fdfm.components.mean import FactorMeans, MeanCurve
    from bayes_fdfm.components.nelson_siegel import NelsonSiegel
    from bayes_fdfm.components.noise import Noise
    from bayes_fdfm.data.example import load_example
    from bayes_fdfm.data.folding import fold
    from bayes_fdfm.data.reader import read_curves
    from bayes_fdfm.data.simulation import simulate
    from bayes_fdfm.errors import FitWarning, InputError
    from bayes_fdfm.evaluation.backtest import backtest
    from bayes_fdfm.evaluation.comparison import compare, compare_factors
    from bayes_fdfm.model import FDFM
    from bayes_fdfm.results.em_fit import EMFit
    from bayes_fdfm.results.fit import Fit
    from bayes_fdfm.results.forecast import Forecast
    from bayes_fdfm.results.storage import load


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
