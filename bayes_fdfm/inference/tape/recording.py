"""Writing a tape, and the instructions of its gradient.

An array on the tape is an integer array of its cells' numbers, so views and broadcasting cost
nothing. Each instruction is run as it is written, and dropped if its operands are constant.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from bayes_fdfm.inference.tape.calls import addresses
from bayes_fdfm.inference.tape.machine import FAILED, Do, run
from bayes_fdfm.statespace.kernel import contiguous
from bayes_fdfm.statespace.op import Differentiable
from bayes_fdfm.statespace.stacked import matrix_product

_SMALL_PRODUCT = 300  # multiplications, up to which BLAS is not worth a call


class ShapeChanged(Exception):
    """An array has another shape than it was recorded with, as when a mask selects more values."""


class Cells(np.ndarray):
    """The numbers of the cells that hold an array. A plain array stands for itself."""


# The slope of each operation in a and in b, from the tape t and the result y.
_SLOPES: dict[Do, tuple[Callable[..., Any], ...]] = {
    Do.COPY: (lambda t, a, b, y: 1.0,),
    Do.ADD: (lambda t, a, b, y: 1.0, lambda t, a, b, y: 1.0),
    Do.SUBTRACT: (lambda t, a, b, y: 1.0, lambda t, a, b, y: -1.0),
    Do.MULTIPLY: (lambda t, a, b, y: b, lambda t, a, b, y: a),
    Do.DIVIDE: (
        lambda t, a, b, y: t(Do.DIVIDE, 1.0, b),
        lambda t, a, b, y: t(Do.MULTIPLY, y, t(Do.DIVIDE, -1.0, b)),
    ),
    Do.POWER: (
        lambda t, a, b, y: t(Do.MULTIPLY, b, t(Do.POWER, a, t(Do.SUBTRACT, b, 1.0))),
        lambda t, a, b, y: t(Do.KEEP, t(Do.MULTIPLY, y, t(Do.LOG, a)), a),  # 0 ** b is flat
    ),
    Do.KEEP: (lambda t, a, b, y: t(Do.KEEP, 1.0, b),),
    Do.EXP: (lambda t, a, b, y: y,),
    Do.LOG: (lambda t, a, b, y: t(Do.DIVIDE, 1.0, a),),
    Do.LOG1P: (lambda t, a, b, y: t(Do.DIVIDE, 1.0, t(Do.ADD, a, 1.0)),),
    Do.EXPM1: (lambda t, a, b, y: t(Do.EXP, a),),
    Do.SQRT: (lambda t, a, b, y: t(Do.DIVIDE, 0.5, y),),
    Do.TANH: (lambda t, a, b, y: t(Do.SUBTRACT, 1.0, t(Do.MULTIPLY, y, y)),),
    Do.SIGMOID: (lambda t, a, b, y: t(Do.MULTIPLY, y, t(Do.SUBTRACT, 1.0, y)),),
    Do.SOFTPLUS: (lambda t, a, b, y: t(Do.SIGMOID, a),),
}


class _Buffer:
    """An array that grows."""

    def __init__(self, dtype: type) -> None:
        self.array: np.ndarray = np.zeros(4096, dtype)
        self.size = 0

    def extend(self, values: Any) -> int:
        """Append values, and return where they start."""
        start = self.size
        self.size = self.size + np.size(values)
        if self.size > len(self.array):
            self.array = np.concatenate([self.array, np.zeros(self.size, self.array.dtype)])
        self.array[start : self.size] = np.ravel(values)
        return start


class Tape:
    """Instructions that compute from one vector, `input`, whose first value is given."""

    def __init__(self, start: np.ndarray) -> None:
        self._cells = _Buffer(np.float64)
        self._varies = _Buffer(bool)
        self._places = _Buffer(np.uint32)
        self._integers = _Buffer(np.int64)
        self._code: list[tuple[int, ...]] = []
        self._callbacks: list[Callable[[np.ndarray], None]] = []
        self._steps: list[tuple[Sequence[Cells], Callable[..., None]]] = []
        self._local = threading.local()
        self.input = self._new(start, varies=True)

    def cells(self, value: Any) -> Cells:
        """An array on the tape, where a constant is put if need be."""
        return value if isinstance(value, Cells) else self._new(value, varies=False)

    def read(self, value: Any) -> Any:
        """The numbers in an array at the start."""
        return np.asarray(self._cells.array[value]) if isinstance(value, Cells) else value

    def __call__(self, do: Do, a: Any, b: Any = 0.0) -> Cells:
        """A scalar operation on arrays, with broadcasting."""
        a, b = np.broadcast_arrays(self.cells(a), self.cells(b), subok=True)
        y = self._new(np.empty(a.shape), varies := self._vary(a) or self._vary(b))
        self._write((do, y.size, _first(y), *map(self._places.extend, (a, b))), varies)

        def back(dy: Cells) -> None:
            for operand, slope in zip((a, b), _SLOPES.get(do, ()), strict=False):
                if self._vary(operand):
                    self.add_cotangent(operand, dy, slope(self, a, b, y))

        self._steps.append(([y], back))
        return y

    def sum_product(self, a: Any, b: Any, axes: tuple[int, ...]) -> Cells:
        """The sum of a × b over these axes."""
        a, b = np.broadcast_arrays(self.cells(a), self.cells(b), subok=True)
        y = self._new(np.zeros([1 if i in axes else n for i, n in enumerate(a.shape)]), True)
        self._write((Do.ZERO, y.size, _first(y), 0, 0))
        self._accumulate(y, a, b)

        def back(dy: Cells) -> None:
            self.add_cotangent(a, dy, b)
            self.add_cotangent(b, dy, a)

        self._steps.append(([y], back))
        return y.squeeze(axes).view(Cells)

    def matmul(self, A: Any, B: Any) -> Cells:
        """The product of matrices, or of stacks of them."""
        A = self.cells(A)
        B = self.cells(B)
        if A.size * B.shape[-1] <= _SMALL_PRODUCT or np.prod(B.shape[:-2]) != 1:
            rank = max(A.ndim, B.ndim)
            return self.sum_product(A[..., None], B[..., None, :, :], (rank - 1,))
        shape = (*np.broadcast_shapes(A.shape[:-2], B.shape[:-2]), A.shape[-2], B.shape[-1])
        A = self._packed(A.reshape(-1, A.shape[-1]))
        B = self._packed(B.reshape(B.shape[-2:]))
        (y,) = self._call(matrix_product, [A, B, 0, 0])

        def back(dy: Cells) -> None:
            for operand, arguments in ((A, [dy, B, 0, 1]), (B, [A, dy, 1, 0])):
                if self._vary(operand):
                    self.add_cotangent(operand, *self._call(matrix_product, arguments))

        self._steps.append(([y], back))
        return y.reshape(shape).view(Cells)

    def kernel(self, kernel: Differentiable, inputs: Sequence[Any]) -> list[Cells]:
        """The outputs of a `Kernel`."""
        inputs = [self._packed(x) if _is_real(x) else x for x in inputs]
        outputs = self._call(kernel.forward, inputs)
        live = inputs[: kernel.n_differentiable]

        def back(*cotangents: Cells) -> None:
            if (reverse := kernel.reverse(tuple(x.ndim for x in live))) is None:
                gradients = outputs[1:]
                scale = cotangents[0]
            else:
                shared = outputs if kernel.shares_outputs else []
                gradients = self._call(reverse.forward, [*inputs, *shared, *cotangents])
                scale = self.cells(1)
            for operand, gradient in zip(live, gradients, strict=True):
                self.add_cotangent(operand, scale, gradient)

        self._steps.append((outputs, back))
        return outputs

    def python(
        self,
        function: Callable[..., Sequence[Any]],
        inputs: Sequence[Any],
        back: Callable[..., None],
    ) -> list[Cells]:
        """The outputs of any function. `back` takes their cotangents, and calls `add_cotangent`."""
        outputs = [self._new(y, True) for y in function(*map(self.read, inputs))]

        def callback(cells: np.ndarray) -> None:
            values = function(*(cells[x] if isinstance(x, Cells) else x for x in inputs))
            for output, value in zip(outputs, values, strict=True):
                if np.shape(value) != output.shape:
                    raise ShapeChanged
                cells[output] = value

        self._code.append((Do.PYTHON, 0, 0, len(self._callbacks), 0))
        self._callbacks.append(callback)
        self._steps.append((outputs, back))
        return outputs

    def gradient(self, y: Cells) -> Cells:
        """The gradient of a scalar in the input, by reverse accumulation. A tape has one."""
        varies = self._varies.array[: self._varies.size].copy()
        sums = self._new(np.zeros(1 + varies.sum()), True)  # the first takes the constants' shares
        self._cotangent = sums[varies * varies.cumsum()]
        self._has_cotangent = np.zeros_like(varies)
        self._write((Do.ZERO, sums.size, _first(sums), 0, 0))
        self.add_cotangent(y, 1.0)
        for outputs, back in self._steps[::-1]:
            if any(self._has_cotangent[output].any() for output in outputs):
                back(*(self._cotangent[output, ...].view(Cells) for output in outputs))
        return self._cotangent[self.input].view(Cells)

    def add_cotangent(self, x: Cells, dy: Any, slope: Any = 1.0) -> None:
        """Add dy × slope to the cotangent of x, summing over any broadcasting."""
        if self._vary(x):
            self._has_cotangent[x] = self._varies.array[x]
            self._accumulate(self._cotangent[x, ...], self.cells(dy), self.cells(slope))

    def program(self) -> Callable[[np.ndarray], np.ndarray]:
        """What has been written so far, as a function from the input to all the cells.

        The cells are the calling thread's, until its next call. No more can be written after that.
        """
        code = np.array(self._code, np.int64).reshape(-1, 5)
        size = self.input.size

        def evaluate(x: np.ndarray) -> np.ndarray:
            if (cells := getattr(self._local, "cells", None)) is None:
                cells = self._local.cells = self._cells.array[: self._cells.size].copy()
            cells[:size] = x
            line = 0
            while (line := run(code, self._places.array, self._integers.array, cells, line)) < len(
                code
            ):
                if line == FAILED:
                    raise ArithmeticError("a kernel failed")
                self._callbacks[code[line, 3]](cells)
                line += 1
            return cells

        return evaluate

    def _new(self, values: Any, varies: bool) -> Cells:
        start = self._cells.extend(values)
        size = np.size(values)
        self._varies.extend(np.full(size, varies))
        return np.arange(start, start + size).reshape(np.shape(values)).view(Cells)

    def _vary(self, x: Cells) -> bool:
        return bool(self._varies.array[x].any())

    def _write(self, instruction: tuple[int, ...], keep: bool = True) -> None:
        buffers = self._places.array, self._integers.array, self._cells.array
        run(np.array([instruction], np.int64), *buffers, 0)
        if keep:
            self._code.append(instruction)

    def _accumulate(self, *operands: np.ndarray) -> None:
        out, a, b = np.broadcast_arrays(*operands, subok=True)
        if operands[1].size == 1 and _is_packed(out) and _is_packed(b):
            self._write((Do.ADD_SCALED, out.size, _first(out), _first(b), _first(a)))
        elif operands[2].size == 1 and _is_packed(out) and _is_packed(a):
            self._write((Do.ADD_SCALED, out.size, _first(out), _first(a), _first(b)))
        else:
            self._write((Do.ACCUMULATE, out.size, *map(self._places.extend, (out, a, b))))

    def _packed(self, x: Any) -> Cells:
        """The array in consecutive cells, copied if need be."""
        x = self.cells(x)
        return x if _is_packed(x) else self(Do.COPY, x)

    def _call(self, function: Any, inputs: Sequence[Any]) -> list[Cells]:
        values = [contiguous(self.read(x)) for x in inputs]
        layout = []
        outputs = [self._new(y, True) for y in function(*values)]
        for x in inputs:
            layout += [
                _first(x) if isinstance(x, Cells) else self._integers.extend(x),
                *np.shape(x),
            ]
        kernel, adapter = addresses(function, tuple(map(numba.typeof, values)))
        where = self._integers.extend([*layout, *map(_first, outputs)])
        self._code.append((Do.KERNEL, 0, kernel, adapter, where))
        return outputs


def _is_packed(x: np.ndarray) -> bool:
    return bool((np.diff(x.ravel()) == 1).all())


def _first(x: np.ndarray) -> int:
    return int(x.flat[0]) if x.size else 0


def _is_real(x: Any) -> bool:
    return isinstance(x, Cells) or np.asarray(x).dtype.kind == "f"
