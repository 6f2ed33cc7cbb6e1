"""The PyTensor Op around a `Kernel`, with its analytic gradient."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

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
    @property
    def shares_outputs(self) -> bool: ...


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

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list[Any]]
    ) -> None:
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
            shared = outputs if self.kernel.shares_outputs else []
            gradients = reverse(*inputs, *shared, *filled)
        shaped = [x.type.filter_variable(g) for x, g in zip(live, gradients, strict=True)]
        return shaped + [DisconnectedType()() for _ in inputs[len(live) :]]


@numba_funcify.register(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> Callable[..., Any]:
    """The Op as a Numba function, for PyMC's own samplers where PyTensor compiles with Numba."""
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"{name}.copy()" if x.ndim else f"{name}.item()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    results = [f"np.asarray(out[{i}])" for i in range(len(node.outputs))]
    source = (
        f"def call({', '.join(names)}):\n"
        f"    out = kernel({', '.join(arguments)})\n"
        f"    return {', '.join(results)}\n"
    )
    namespace = {"np": np, "kernel": op.kernel.forward}
    exec(source, namespace)
    return numba.njit(namespace["call"])
