"""Compile a log density and its gradient once, for all data and all sizes.

Every array and every shape is an argument of the compiled function, which is filed on disk under a
digest of the graph. A graph that has been seen before is neither rewritten nor compiled again.
"""

import hashlib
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

from bayes_fdfm.statespace.op import KernelOp, link

_LOADED: dict[str, Callable[..., Any]] = {}


def compile_density(
    values: Sequence[Any], data: Sequence[Any], outputs: list[Any]
) -> Callable[..., Any]:
    """A function ``f(x, shapes, *arrays) -> (logp, gradient, *others)`` that releases the GIL.

    Parameters
    ----------
    values : tensors
        The free inputs. x holds them all, flat and in order, and `shapes` all their dimensions.
    data : shared variables
        The other inputs, whose values are `arrays`.
    outputs : tensors
        The log density, then anything else that is wanted.
    """
    inputs = [variable.type() for variable in [*values, *data]]
    outputs = clone_replace(outputs, dict(zip([*values, *data], inputs, strict=True)))
    key = _digest(inputs, outputs)
    if key not in _LOADED:
        _LOADED[key] = _load(key, inputs, len(values), outputs)
    return _LOADED[key]


def _digest(inputs: list[Any], outputs: list[Any]) -> str:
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
        function = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        return numba_funcify(function.maker.fgraph).py_func

    function = compile_numba_function_src(
        _source(inputs, n_values),
        "density",
        {"__name__": __name__, "evaluate": evaluate},
        cache_key=key,
    )
    kinds = [numba.from_dtype(np.dtype(x.dtype)) for x in inputs]
    arrays = [numba.types.Array(kind, x.ndim, "C") for kind, x in zip(kinds, inputs, strict=True)]
    signature = (numba.float64[::1], numba.int64[::1], *arrays[n_values:])
    return numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function).compile(signature)


def _source(inputs: list[Any], n_values: int) -> str:
    """Python that cuts x into the free inputs and evaluates the graph."""
    names = [f"v{i}" for i in range(len(inputs))]
    lines, used = [f"def density(x, shapes, {', '.join(names[n_values:])}):", "end = 0"], 0
    for name, value in zip(names, inputs[:n_values], strict=False):
        shape = [f"shapes[{used + axis}]" for axis in range(value.ndim)]
        used += value.ndim
        lines.append(f"start, end = end, end + {' * '.join(shape or ['1'])}")
        lines.append(f"{name} = x[start:end].reshape(({''.join(f'{n}, ' for n in shape)}))")
    return "\n    ".join([*lines, f"return evaluate({', '.join(names)})"])
