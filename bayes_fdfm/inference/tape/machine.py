"""The loop that runs a tape.

An instruction is (operation, size, out, a, b). For the scalar operations, `a` and `b` point into
`places`, which lists the cells of the operands; the results fill `size` cells from `out` on.
"""

import math
from enum import IntEnum

import numpy as np

from bayes_fdfm.inference.tape.calls import call
from bayes_fdfm.statespace.compiler import inline, jit

FAILED = -1


class Do(IntEnum):
    """The operations that a tape can hold."""

    ZERO = 0
    ACCUMULATE = 1  # add a × b to the cells that `out` lists
    ADD_SCALED = 2  # add the cells from `a` on, times cell `b`, to those from `out` on
    KERNEL = 3  # call the kernel at `out` by the adapter at `a`, as integers[b:] lay it out
    PYTHON = 4  # return to the caller, who runs callback `a`
    COPY = 5
    ADD = 6
    SUBTRACT = 7
    MULTIPLY = 8
    DIVIDE = 9
    POWER = 10
    KEEP = 11  # a where b holds, and 0 elsewhere
    LESS = 12
    AT_MOST = 13
    EQUAL = 14
    EXP = 15
    LOG = 16
    LOG1P = 17
    EXPM1 = 18
    SQRT = 19
    TANH = 20
    SIGMOID = 21
    SOFTPLUS = 22


@inline
def _scalar(do: int, a: float, b: float) -> float:
    if do == Do.MULTIPLY:
        return a * b
    if do == Do.ADD:
        return a + b
    if do == Do.SUBTRACT:
        return a - b
    if do == Do.DIVIDE:
        return a / b
    if do == Do.POWER:
        return a**b
    if do == Do.KEEP:
        return a if b else 0.0
    if do == Do.LESS:
        return 1.0 if a < b else 0.0
    if do == Do.AT_MOST:
        return 1.0 if a <= b else 0.0
    if do == Do.EQUAL:
        return 1.0 if a == b else 0.0
    if do == Do.EXP:
        return math.exp(a)
    if do == Do.LOG:
        return math.log(a)
    if do == Do.LOG1P:
        return math.log1p(a)
    if do == Do.EXPM1:
        return math.expm1(a)
    if do == Do.SQRT:
        return math.sqrt(a)
    if do == Do.TANH:
        return math.tanh(a)
    if do == Do.SIGMOID:
        return 1 / (1 + math.exp(-a))
    if do == Do.SOFTPLUS:
        return (a if a > 0 else 0.0) + math.log1p(math.exp(-abs(a)))
    return a


@jit
def run(
    code: np.ndarray, places: np.ndarray, integers: np.ndarray, cells: np.ndarray, first: int
) -> int:
    """Run from line `first`. Returns the line that needs Python, the number of lines, or FAILED."""
    for line in range(first, len(code)):
        do, size, out = code[line, 0], code[line, 1], code[line, 2]
        if do == Do.PYTHON:
            return line
        if do == Do.KERNEL:
            if not call(code[line, 3], out, cells, integers, code[line, 4]):
                return FAILED
            continue
        a, b, results = places[code[line, 3] :], places[code[line, 4] :], cells[out:]
        if do == Do.ZERO:
            for i in range(size):
                results[i] = 0.0
        elif do == Do.ADD_SCALED:
            terms, scale = cells[code[line, 3] :], cells[code[line, 4]]
            for i in range(size if scale else 0):
                results[i] += scale * terms[i]
        elif do == Do.ACCUMULATE:
            targets = places[out:]
            for i in range(size):
                if cells[a[i]] != 0:  # a branch that was not taken may have an infinite slope
                    cells[targets[i]] += cells[a[i]] * cells[b[i]]
        else:
            for i in range(size):
                results[i] = _scalar(do, cells[a[i]], cells[b[i]])
    return len(code)
