from . import (
    actuarial as actuarial,
    classical as classical,
    components as components,
    plots as plots,
)
from .auto.auto import Auto as Auto
from .auto.ensemble import Ensemble as Ensemble
from .auto.selection import Selection as Selection
from .components.dynamics import AR as AR
from .components.loadings import (
    GaussianRandomWalk as GaussianRandomWalk,
    Spline as Spline,
    Unsmoothed as Unsmoothed,
)
from .components.mean import FactorMeans as FactorMeans, MeanCurve as MeanCurve
from .components.noise import Noise as Noise
from .components.parametric import FixedSpline as FixedSpline, NelsonSiegel as NelsonSiegel
from .components.prior import Prior as Prior
from .components.terms import Nonlinear as Nonlinear
from .components.var import VAR as VAR
from .diagnostics.convergence import Convergence as Convergence
from .errors import FitWarning as FitWarning, InputError as InputError
from .evaluation.backtest import Backtest as Backtest, backtest as backtest
from .evaluation.comparison import Comparison as Comparison, compare as compare
from .evaluation.factors import compare_factors as compare_factors
from .evaluation.verdict import Verdict as Verdict
from .functional_ar import FunctionalAR as FunctionalAR
from .group.group import Group as Group
from .inference.options import Sampling as Sampling
from .model import FDFM as FDFM
from .one_call import TestedForecast as TestedForecast, forecast as forecast
from .prediction.improvement import Improvement as Improvement
from .read.example import load_example as load_example
from .read.folding import fold as fold
from .read.reader import read_curves as read_curves
from .results.autoregression import AutoregressionFit as AutoregressionFit
from .results.common import SeriesFit as SeriesFit
from .results.derived import Derived as Derived
from .results.diagnosis import Diagnosis as Diagnosis
from .results.em_fit import EMFit as EMFit
from .results.estimate import Estimate as Estimate
from .results.fit import Fit as Fit
from .results.fitted import Fitted as Fitted
from .results.forecast import Forecast as Forecast, Scenario as Scenario
from .results.group import GroupFit as GroupFit
from .results.news import News as News
from .results.peaks import Peaks as Peaks
from .results.pooled import EnsembleFit as EnsembleFit
from .simulation import simulate as simulate
from .storage import load as load

__version__: str
