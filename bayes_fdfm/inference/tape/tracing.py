"""From a PyTensor graph to a tape. What is constant is computed at once, by each Op's `perform`."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable

from bayes_fdfm.inference.tape.interpreter import interpreted
from bayes_fdfm.inference.tape.machine import Do
from bayes_fdfm.inference.tape.recording import Cells, Tape
from bayes_fdfm.inference.tape.stability import operation, stabilised
from bayes_fdfm.statespace.op import KernelOp

# Ops that only move numbers about. Performed on the numbers of cells, they give the result's cells.
_MOVES = {"DimShuffle", "ExtractDiag", "Join", "JoinDims", "Repeat", "Reshape", "Split"}
_MOVES |= {"AdvancedSubtensor", "AdvancedSubtensor1", "SplitDims", "Subtensor"}
_CONTROL = {"IfElse", "Scan"}
_SAME = {"ScalarFromTensor", "SpecifyShape", "TensorFromScalar", "ViewOp"}


def _switch(t: Tape, condition: Any, a: Any, b: Any) -> Cells:
    return t(Do.ADD, t(Do.KEEP, a, condition), t(Do.KEEP, b, t(Do.EQUAL, condition, 0.0)))


def _power(t: Tape, a: Any, b: Any) -> Cells:
    """The commonest powers have far quicker forms."""
    exponent = np.nan if isinstance(b, Cells) or np.size(b) != 1 else float(np.ravel(b)[0])
    if abs(exponent) not in (0.5, 1, 2):
        return t(Do.POWER, a, b)
    y = t(Do.SQRT, a) if abs(exponent) == 0.5 else t(Do.MULTIPLY, a, a if abs(exponent) == 2 else 1)
    return y if exponent > 0 else t(Do.DIVIDE, 1.0, y)


def _either(t: Tape, *conditions: Any) -> Cells:
    return t(Do.LESS, 0.0, reduce(partial(t, Do.ADD), conditions))


def _sign(t: Tape, a: Any) -> Cells:
    return t(Do.SUBTRACT, t(Do.LESS, 0.0, a), t(Do.LESS, a, 0.0))


def _first_if(t: Tape, condition: Any, a: Any, b: Any) -> Cells:
    """A maximum or a minimum, which is NaN if either operand is."""
    is_nan = t(Do.EQUAL, t(Do.EQUAL, a, a), 0.0)
    return _switch(t, _either(t, condition, is_nan), a, b)


def _plain(do: Do) -> Callable[..., Cells]:
    return lambda t, *x: reduce(partial(t, do), x) if len(x) > 1 else t(do, *x)


# By the name of PyTensor's scalar Op, in lower case.
_SCALARS: dict[str, Callable[..., Any]] = {
    **{do.name.lower(): _plain(do) for do in Do if do >= Do.EXP},
    "add": _plain(Do.ADD),
    "sub": _plain(Do.SUBTRACT),
    "mul": lambda t, *x: reduce(partial(t, Do.MULTIPLY), x),
    "truediv": _plain(Do.DIVIDE),
    "lt": _plain(Do.LESS),
    "le": _plain(Do.AT_MOST),
    "eq": _plain(Do.EQUAL),
    "gt": lambda t, a, b: t(Do.LESS, b, a),
    "ge": lambda t, a, b: t(Do.AT_MOST, b, a),
    "neq": lambda t, a, b: t(Do.EQUAL, t(Do.EQUAL, a, b), 0.0),
    "and": _plain(Do.MULTIPLY),
    "or": _either,
    "invert": lambda t, a: t(Do.EQUAL, a, 0.0),
    "neg": lambda t, a: t(Do.SUBTRACT, 0.0, a),
    "sqr": lambda t, a: t(Do.MULTIPLY, a, a),
    "reciprocal": lambda t, a: t(Do.DIVIDE, 1.0, a),
    "abs": lambda t, a: t(Do.MULTIPLY, a, _sign(t, a)),
    "maximum": lambda t, a, b: _first_if(t, t(Do.AT_MOST, b, a), a, b),
    "minimum": lambda t, a, b: _first_if(t, t(Do.AT_MOST, a, b), a, b),
    "arctanh": lambda t, a: t(
        Do.MULTIPLY, 0.5, t(Do.SUBTRACT, t(Do.LOG1P, a), t(Do.LOG1P, t(Do.SUBTRACT, 0.0, a)))
    ),
    "identity": lambda t, a: a,
    "second": lambda t, a, b: np.broadcast_arrays(t.cells(a), t.cells(b), subok=True)[1],
    "pow": _power,
    "switch": _switch,
}
# The tape's numbers are all float64. These Ops are right for other results too; the rest would miss
# that booleans add as "or", that small integers wrap round, and that float32 rounds.
_SELECTIONS = {"switch", "second", "identity"}
_LOGIC = {"lt", "le", "eq", "gt", "ge", "neq", "and", "or", "invert", "mul"}


class Tracer:
    """Evaluates variables: to `Cells` if they depend on the tape's input, and else to arrays.

    `known` holds the values so far. Put the graph's inputs there. `is_stable` says that the graph
    is already in PyTensor's stable form.
    """

    def __init__(
        self, tape: Tape, known: dict[Variable, Any] | None = None, is_stable: bool = False
    ) -> None:
        self.tape = tape
        self.known = known or {}
        self._is_stable = is_stable
        self._done: dict[tuple[Any, ...], list[Any]] = {}
        self._keyed: list[Any] = []  # kept alive, so that no other value takes the id in a key
        self._constants: dict[tuple[Any, ...], Any] = {}

    def __call__(self, variable: Variable) -> Any:
        pending = [variable]
        while pending:
            if (last := pending[-1]) in self.known:
                pending.pop()
            elif last.owner is None:
                self.known[last] = self._leaf(last)
            elif lacking := [x for x in last.owner.inputs if x not in self.known]:
                pending += lacking
            else:
                # Equal Ops on the same values are one, as are a chart's value and its Jacobian.
                inputs = [self.known[x] for x in last.owner.inputs]
                if (key := (last.owner.op, *map(id, inputs))) not in self._done:
                    self._done[key] = self._stable(last) or self._apply(last.owner, inputs)
                    self._keyed += inputs
                for output, value in zip(last.owner.outputs, self._done[key], strict=True):
                    self.known.setdefault(output, value)
        return self.known[variable]

    def _leaf(self, variable: Variable) -> Any:
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        if not isinstance(variable, Constant):
            raise ValueError(f"the graph depends on {variable}, which has no value")
        if not isinstance(data := variable.data, np.ndarray | np.generic):
            return data
        return self._constants.setdefault(
            (type(data), data.dtype, data.shape, data.tobytes()), data
        )

    def _stable(self, variable: Variable) -> list[Any]:
        """The value of the variable's stable form, if it has one. Its ancestors are all known."""
        stable = None if self._is_stable else stabilised(variable)
        if stable is None:
            return []
        known = {new: self.known[old] for new, old in stable.inputs.items()}
        return [Tracer(self.tape, known, is_stable=True)(stable.output)]

    def _apply(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op = node.op
        t = self.tape
        name = type(node.op).__name__
        if isinstance(op, OpFromGraph):
            known = dict(zip(op.inner_inputs, inputs, strict=True))
            inner = Tracer(t, known, is_stable=self._is_stable)
            return [inner(output) for output in op.inner_outputs]
        if isinstance(op, CheckParameterValue):  # as in PyMC, a failed check means no density
            holds = reduce(partial(t, Do.MULTIPLY), inputs[1:])
            varies = any(isinstance(x, Cells) for x in inputs)
            checked = _switch(t, holds, inputs[0], -np.inf)
            return [checked if varies else t.read(checked)]
        varying = [
            x for x, value in zip(node.inputs, inputs, strict=True) if isinstance(value, Cells)
        ]
        if not varying or name in ("Shape", "Shape_i"):
            return _function(node)(*map(t.read, inputs))
        is_real = all(x.dtype == "float64" for x in varying)
        if isinstance(op, KernelOp) and is_real:
            return t.kernel(op.kernel, inputs)
        if name in _SAME:
            return inputs[:1]
        if name == "Alloc" and not any(isinstance(n, Cells) for n in inputs[1:]):
            return [np.broadcast_to(inputs[0], [int(t.read(n)) for n in inputs[1:]], subok=True)]
        if name == "MakeVector":
            return [np.array([t.cells(x) for x in inputs]).view(Cells)]
        if name == "DimShuffle" or (
            name in _MOVES and is_real and node.outputs[0].dtype == "float64"
        ):
            return self._moved(node, inputs)
        if name == "Elemwise":
            scalar = operation(node.outputs[0])
            dtype = node.outputs[0].dtype
            if scalar == "cast" and dtype == "float64":
                return inputs
            is_logic = dtype == "bool" and scalar in _LOGIC
            if scalar in _SCALARS and (dtype == "float64" or is_logic or scalar in _SELECTIONS):
                return [_SCALARS[scalar](t, *inputs)]
        if name in ("Sum", "All"):
            axes = tuple(range(inputs[0].ndim) if op.axis is None else op.axis)
            if name == "Sum":
                return [t.sum_product(inputs[0], 1.0, axes)]
            return [t(Do.EQUAL, t.sum_product(t(Do.EQUAL, inputs[0], 0.0), 1.0, axes), 0.0)]
        is_dot = type(getattr(op, "core_op", op)).__name__ == "Dot"
        if is_dot and is_real and min(map(np.ndim, inputs)) > 1:
            return [t.matmul(*inputs)]
        return t.python(_function(node), inputs, partial(self._back, node, inputs))

    def _moved(self, node: Apply, inputs: list[Any]) -> list[Any]:
        is_data = [
            isinstance(value, Cells) or getattr(x.type, "dtype", "").startswith("float")
            for x, value in zip(node.inputs, inputs, strict=True)
        ]
        numbers = [
            np.array(self.tape.cells(x), float) if data else x
            for x, data in zip(inputs, is_data, strict=True)
        ]
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, numbers, storage)
        return [np.array(cell[0], np.int64).view(Cells) for cell in storage]

    def _back(self, node: Apply, inputs: list[Any], *cotangents: Cells) -> None:
        """Trace the gradient that PyTensor gives an Op that the tape does not know."""
        # Some gradients read a constant, as that of a sort does its axis.
        fresh = [x if isinstance(x, Constant) else x.type() for x in node.inputs]
        outputs = _outputs_on(node, fresh)
        given = {y: y.type() for y in outputs if y.dtype.startswith("float")}
        wanted = [
            (x, value)
            for x, value in zip(fresh, inputs, strict=True)
            if isinstance(value, Cells) and x.dtype.startswith("float")
        ]
        if not given or not wanted:
            return
        known = dict(zip(fresh, inputs, strict=True))
        known |= {given[y]: dy for y, dy in zip(outputs, cotangents, strict=True) if y in given}
        inner = Tracer(self.tape, known)
        for x, value in wanted:
            slope = pytensor.grad(None, x, known_grads=given, disconnected_inputs="ignore")
            self.tape.add_cotangent(value, inner(slope))


def _function(node: Apply) -> Callable[..., list[Any]]:
    """The node as a Python function of arrays."""
    run = _compiled(node) if type(node.op).__name__ in _CONTROL else partial(_perform, node)

    def function(*values: Any) -> list[Any]:
        typed = [_typed(x, value) for x, value in zip(node.inputs, values, strict=True)]
        with np.errstate(all="ignore"):
            return run(*typed)

    return function


def _typed(variable: Variable, value: Any) -> Any:
    is_array = hasattr(variable.type, "shape") and hasattr(variable, "dtype")
    return np.asarray(value, variable.dtype) if is_array else value


def _perform(node: Apply, *values: Any) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, list(values), storage)
    return [cell[0] for cell in storage]


def _compiled(node: Apply) -> Callable[..., list[Any]]:
    """A function that evaluates an Op that only a linker can run."""
    fresh = [x.type() for x in node.inputs]
    return interpreted(fresh, _outputs_on(node, fresh), rewrite=False)


def _outputs_on(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """The node's outputs for other inputs. A node of an inner graph cannot clone itself."""
    return Apply(node.op, inputs, [y.type() for y in node.outputs]).outputs
