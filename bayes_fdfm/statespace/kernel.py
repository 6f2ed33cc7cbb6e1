"""Numba kernels that serve NumPy arrays and PyTensor graphs alike."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# A NumPy array, or a PyTensor tensor while a PyMC model is built. The two share no static type.
Array: TypeAlias = Any


def namespace(*values: Array) -> ModuleType:
    """``pytensor.tensor`` if any value is symbolic, and NumPy otherwise."""
    for value in values:
        if hasattr(value, "owner"):
            import pytensor.tensor

            return pytensor.tensor
    return np


def contiguous(value: ArrayLike) -> Any:
    """A kernel's argument in the one form that it is compiled for."""
    array = np.asarray(value)
    if array.ndim == 0:
        return array.item()
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else np.array(array, order="C")


@dataclass(frozen=True)
class Kernel:
    """A compiled function that runs at once on arrays and becomes an Op on tensors.

    Attributes
    ----------
    forward : callable
        Returns a tuple of floats and float arrays.
    ndims : tuple of int
        The number of dimensions of each output.
    n_differentiable : int
        How many of the leading inputs have a gradient.
    adjoint : callable, optional
        Takes the inputs and then a cotangent for each output, and returns those gradients. Without
        it, `forward` must return a scalar followed by the gradients of that scalar.
    shares_outputs : bool
        The adjoint also takes the outputs, before their cotangents, so as not to find them again.
        Outputs that are there only for its sake have no gradient.
    """

    forward: Callable[..., tuple[Any, ...]]
    ndims: tuple[int, ...]
    n_differentiable: int = 0
    adjoint: Callable[..., tuple[Any, ...]] | None = None
    shares_outputs: bool = False

    def __call__(self, *inputs: Array) -> Array:
        if namespace(*inputs) is np:
            return self.forward(*map(contiguous, inputs))
        from bayes_fdfm.statespace.op import KernelOp

        return KernelOp(self)(*inputs, return_list=True)

    def reverse(self, ndims: tuple[int, ...]) -> "Kernel | None":
        """The adjoint as a kernel, if there is one, for gradients with these dimensions."""
        return None if self.adjoint is None else Kernel(self.adjoint, ndims)
