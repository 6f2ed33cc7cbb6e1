from . import (
    actuarial as actuarial,
    classical as classical,
    components as components,
    plots as plots,
)
from .auto.ensemble import Ensemble as Ensemble
from .auto.search import Auto as Auto
from .components.dynamics import AR as AR
from .components.fixed_spline import FixedSpline as FixedSpline
from .components.loadings import (
    GaussianRandomWalk as GaussianRandomWalk,
    Spline as Spline,
    Unsmoothed as Unsmoothed,
)
from .components.mean import FactorMeans as FactorMeans, MeanCurve as MeanCurve
from .components.nelson_siegel import NelsonSiegel as NelsonSiegel
from .components.noise import Noise as Noise
from .components.prior import Prior as Prior
from .components.terms import Nonlinear as Nonlinear
from .components.var import VAR as VAR
from .data.example import load_example as load_example
from .data.folding import fold as fold
from .data.readers.reader import read_curves as read_curves
from .data.simulation import simulate as simulate
from .errors import FitWarning as FitWarning, InputError as InputError
from .evaluation.backtest import backtest as backtest
from .evaluation.comparison import compare as compare
from .evaluation.factors import compare_factors as compare_factors
from .group.group import Group as Group
from .model import FDFM as FDFM
from .results.em_fit import EMFit as EMFit
from .results.fit import Fit as Fit
from .results.forecast import Forecast as Forecast
from .storage import load as load

__version__: str
