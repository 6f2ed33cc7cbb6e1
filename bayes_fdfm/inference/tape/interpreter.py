"""PyTensor's own functions, run in Python: slow, but they need no compiler and take any graph."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.basic import Variable

_COMPILED_ONLY = ("cxx_only", "BlasOpt", "fusion", "inplace")


def interpreted(
    inputs: Sequence[Variable], outputs: Sequence[Variable], rewrite: bool = True
) -> Callable[..., list[Any]]:
    """The outputs as a function of the inputs, which threads may share."""
    mode = pytensor.Mode("vm", "fast_run" if rewrite else "None").excluding(*_COMPILED_ONLY)
    function = pm.compile(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")
    lock = threading.Lock()

    def call(*values: Any) -> list[Any]:
        with lock, np.errstate(all="ignore"):
            return function(*values)

    return call
