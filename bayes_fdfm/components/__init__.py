"""The parts of a model. Each adds its priors to a PyMC model and its share to the system.

To write one of your own, subclass one of the classes exported here.
"""

from bayes_fdfm.components import var  # noqa: F401 (its kind, for TOML)
from bayes_fdfm.components.dynamics import Dynamics
from bayes_fdfm.components.loadings import SmoothLoadings
from bayes_fdfm.components.mean import Mean
from bayes_fdfm.components.observations import Gaussian
from bayes_fdfm.components.parametric import ParametricLoadings
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Setting

__all__ = [
    "Dynamics",
    "Gaussian",
    "Mean",
    "ParametricLoadings",
    "Prior",
    "Scope",
    "Setting",
    "SmoothLoadings",
]
