"""The established estimators, as points of comparison.

Every forecaster has ``fit(curves)``, whose result has ``forecast(horizon)``, so `backtest` takes it
like an `FDFM`. Those that cannot take gaps fill them by interpolation, and warn.
"""

from bayes_fdfm.classical.autocovariance import CumulativeAutocovariance, information_criteria
from bayes_fdfm.classical.baselines import EM, DynamicNelsonSiegel, Mean, RandomWalk
from bayes_fdfm.classical.factor_count import bootstrap_factor_test, lagged_eigenvalues
from bayes_fdfm.classical.functional_pca import FunctionalPCA, final_prediction_error
from bayes_fdfm.classical.li_lee import LiLee
from bayes_fdfm.classical.long_run import LongRunFactors
from bayes_fdfm.classical.mortality import CairnsBlakeDowd, LeeCarter, PoissonLeeCarter
from bayes_fdfm.classical.principal_components import (
    DiffusionIndex,
    PrincipalComponents,
    TwoStepKalman,
    bai_ng,
)
from bayes_fdfm.classical.smooth_factors import SmoothFactors
from bayes_fdfm.classical.spectral import (
    DynamicPrincipalComponents,
    EvolutionaryPrincipalComponents,
)
from bayes_fdfm.classical.svd import SVD, order_criteria
from bayes_fdfm.classical.tests import independence_test, stationarity_test
from bayes_fdfm.classical.time_varying import TimeVaryingFactors

__all__ = [
    "EM",
    "SVD",
    "CairnsBlakeDowd",
    "CumulativeAutocovariance",
    "DiffusionIndex",
    "DynamicNelsonSiegel",
    "DynamicPrincipalComponents",
    "EvolutionaryPrincipalComponents",
    "FunctionalPCA",
    "LeeCarter",
    "LiLee",
    "LongRunFactors",
    "Mean",
    "PoissonLeeCarter",
    "PrincipalComponents",
    "RandomWalk",
    "SmoothFactors",
    "TimeVaryingFactors",
    "TwoStepKalman",
    "bai_ng",
    "bootstrap_factor_test",
    "final_prediction_error",
    "independence_test",
    "information_criteria",
    "lagged_eigenvalues",
    "order_criteria",
    "stationarity_test",
]
