"""Bayesian functional dynamic factor models: forecast bands for time series of curves."""

import lazy_loader

from bayes_fdfm.machine import paused_garbage_collection, provide_for_libraries
from bayes_fdfm.version import __version__ as __version__

provide_for_libraries()

# The names in __init__.pyi load on first use, so that importing and `--help` are instant.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = paused_garbage_collection()(_load)
