"""Compile a log density and its gradient once, for all data and all sizes.

Every array and every shape is an argument of the compiled function, which is filed on disk under a
digest of the graph. A graph that has been seen before is neither rewritten nor compiled again.
"""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.extending import overload
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch import numba_funcify

from bayes_fdfm.statespace.linalg import helper
from bayes_fdfm.statespace.op import KernelOp, link

LOADED: dict[str, Callable[..., Any]] = {}


def compile_density(
    values: Sequence[Any], data: Sequence[Any], outputs: list[Any]
) -> Callable[..., Any]:
    """A function ``f(x, floats, integers, shapes, everything)`` that releases the GIL.

    It returns the log density, its gradient and, if `everything` is true, the other outputs. Each
    argument costs time with the GIL held, so the inputs come flat: see `pack`.

    Parameters
    ----------
    values : tensors
        The free inputs, which x holds in order.
    data : shared variables
        The other inputs.
    outputs : tensors
        The log density, then anything else that is wanted.
    """
    inputs = [variable.type() for variable in [*values, *data]]
    outputs = clone_replace(outputs, dict(zip([*values, *data], inputs, strict=True)))
    key = _digest(inputs, outputs)
    if key not in LOADED:
        LOADED[key] = _load(key, inputs, len(values), outputs)
    return LOADED[key]


def pack(values: Sequence[np.ndarray], data: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The arguments x, floats, integers and shapes, from an array for each input."""

    def flat(arrays: Any, dtype: type) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *map(np.ravel, arrays)], dtype=dtype)

    return (
        flat(values, np.float64),
        flat((array for array in data if array.dtype == np.float64), np.float64),
        flat((array for array in data if array.dtype != np.float64), np.int64),
        flat((array.shape for array in [*values, *data] if array.ndim), np.int64),
    )


def _digest(inputs: list[Any], outputs: list[Any]) -> str:
    with np.printoptions(threshold=0, edgeitems=1, precision=8, suppress=False, linewidth=75):
        text = pytensor.dprint([*inputs, *outputs], file="str", id_type="int", print_type=True)
    digest = hashlib.sha256(f"{text} {version('pytensor')} {version('pymc')}".encode())
    for variable in ancestors(outputs):
        if isinstance(variable, Constant) and isinstance(variable.data, np.ndarray):
            digest.update(variable.data.tobytes())  # the printout shortens constants
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        if b"Kernel" in (code := source.read_bytes()):
            digest.update(code)  # and does not show how an Op is differentiated or called
    return digest.hexdigest()


def _load(key: str, inputs: list[Any], n_values: int, outputs: list[Any]) -> Callable[..., Any]:
    # Merging makes the value and the Jacobian of a chart one node, with one adjoint.
    graph = FunctionGraph(inputs, outputs, clone=False)
    MergeOptimizer().rewrite(graph)
    logp, *others = graph.outputs
    gradients = pytensor.grad(logp, inputs[:n_values])
    outputs = [logp, pt.concatenate([gradient.ravel() for gradient in gradients]), *others]
    for node in {variable.owner for variable in ancestors(outputs)}:
        if node is not None and isinstance(node.op, KernelOp):
            link(node)

    def evaluate(*arguments: Any) -> Any:
        """Stands for the graph. Numba asks for it only if the disk has no compiled copy."""

    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    @overload(evaluate, jit_options=options, strict=False)
    def _(*arguments: Any) -> Any:
        with warnings.catch_warnings():
            # Without a C compiler PyTensor fuses at most 32 operands. The rest is still right.
            warnings.filterwarnings("ignore", "Loop fusion failed", UserWarning)
            function = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        return numba_funcify(function.maker.fgraph).py_func

    function = compile_numba_function_src(
        _source(inputs, n_values),
        "density",
        {"__name__": __name__, "evaluate": evaluate, "cut": _cut},
        cache_key=key,
    )
    floats, integers = numba.float64[::1], numba.int64[::1]
    signature = (floats, floats, integers, integers, numba.boolean)
    return numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function).compile(signature)


def _source(inputs: list[Any], n_values: int) -> str:
    """Python that cuts the flat arguments into the inputs and evaluates the graph."""
    lines = ["def density(x, floats, integers, shapes, everything):"]
    names, used = [f"v{i}" for i in range(len(inputs))], 0
    for i, (name, value) in enumerate(zip(names, inputs, strict=True)):
        flat = "x" if i < n_values else "floats" if value.dtype == "float64" else "integers"
        shape = "".join(f"shapes[{used + axis}], " for axis in range(value.ndim))
        lines.append(f"{name}, {flat} = cut({flat}, ({shape}))")
        used += value.ndim
    lines.append(f"out = evaluate({', '.join(names)})")
    return "\n    ".join([*lines, "return out[0].item(), out[1], out[2:] if everything else None"])


@helper
def _cut(flat: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The first entries in this shape, and the rest."""
    size = 1
    for length in (size,) + shape:  # noqa: RUF005 (Numba cannot unpack here)
        size *= length
    return flat[:size].reshape(shape), flat[size:]
