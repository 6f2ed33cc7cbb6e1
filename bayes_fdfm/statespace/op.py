"""The PyTensor Op around a `Kernel`, with its analytic gradient."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import llvmlite.binding as llvm
import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayes_fdfm.compat import gradient_method


class Differentiable(Protocol):
    """A `Kernel`, as its Op sees it."""

    def __call__(self, *inputs: Any) -> Any: ...
    def reverse(self, ndims: tuple[int, ...]) -> "Differentiable | None": ...
    @property
    def forward(self) -> Any: ...
    @property
    def ndims(self) -> tuple[int, ...]: ...
    @property
    def n_differentiable(self) -> int: ...


class KernelOp(Op):
    """Evaluate a kernel as one node of a graph."""

    __props__ = ("kernel",)

    def __init__(self, kernel: Differentiable) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return self.kernel.forward.__name__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        tensors = [x.astype("float64" if "float" in x.dtype else "int64") for x in tensors]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in self.kernel.ndims]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        for cell, value in zip(storage, self.kernel(*inputs), strict=True):
            cell[0] = np.asarray(value)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        live = self.kernel.n_differentiable
        return [[i < live] * len(node.outputs) for i in range(len(node.inputs))]

    @gradient_method
    def _gradients(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        live = inputs[: self.kernel.n_differentiable]
        unused = [isinstance(c.type, DisconnectedType) for c in cotangents]
        if (reverse := self.kernel.reverse(tuple(x.ndim for x in live))) is None:
            if not all(unused[1:]):
                raise NotImplementedError(f"{self} has no second derivatives")
            gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        else:
            filled = [
                output.zeros_like() if skip else cotangent
                for output, cotangent, skip in zip(outputs, cotangents, unused, strict=True)
            ]
            gradients = reverse(*inputs, *filled)
        shaped = [x.type.filter_variable(g) for x, g in zip(live, gradients, strict=True)]
        return shaped + [DisconnectedType()() for _ in inputs[len(live) :]]


def link(node: Apply) -> tuple[str, Any]:
    """Compile a node's kernel and publish its machine code; return its name and its signature.

    Numba would otherwise copy the kernel into each function that PyTensor wraps around it, and
    optimise it again each time. As no copy is kept, no cached graph can hold a stale one.
    """
    kernel = node.op.kernel.forward
    kinds = [(numba.from_dtype(np.dtype(x.dtype)), x.ndim) for x in node.inputs]
    arguments = tuple(types.Array(kind, ndim, "C") if ndim else kind for kind, ndim in kinds)
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    key = f"{kernel.__module__}.{kernel.__name__}{compiled.signature}"
    symbol = "bayes_fdfm_" + hashlib.sha256(key.encode()).hexdigest()
    llvm.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
    return symbol, compiled.signature


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    symbol, signature = link(node)
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"np.ascontiguousarray({name})" if x.ndim else f"{name}.item()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    results = [
        f"out[{i}]" if x.ndim else f"np.asarray(out[{i}])" for i, x in enumerate(node.outputs)
    ]
    source = (
        f"def call({', '.join(names)}):\n"
        f"    out = kernel(({', '.join(arguments)},))\n"
        f"    return {', '.join(results)}\n"
    )
    namespace = {"np": np, "kernel": _by_name(symbol, signature)}
    call = compile_numba_function_src(source, "call", namespace)
    return numba_njit(call), hashlib.sha256((symbol + source).encode()).hexdigest()


def _by_name(symbol: str, signature: Any) -> Any:
    """A Numba function that passes a tuple of arguments to the compiled function at `symbol`."""
    result, parameters = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, parameters)
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        arguments = cgutils.unpack_tuple(builder, values[0])
        status, value = convention.call_function(builder, function, result, parameters, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    # A read-only array has the same layout as any other, and kernels never write to their inputs.
    return intrinsic(lambda typing_context, arguments: (result(arguments), generate))
