"""The released import path of `Convergence`."""

from bayes_fdfm.diagnostics.convergence import Convergence

__all__ = ["Convergence"]
