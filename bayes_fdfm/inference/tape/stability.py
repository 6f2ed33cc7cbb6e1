"""PyTensor's stable forms of expressions such as log(1 + exp(x)), which overflow as written.

Rewriting a whole graph would take longer than a quick fit. So only the few operations between a
logarithm or a ratio and the exponentials inside it are rewritten.
"""

from typing import NamedTuple

from pytensor.graph.basic import Constant, Variable
from pytensor.graph.rewriting.utils import rewrite_graph

_EXPONENTIALS = {"exp", "expm1", "sigmoid", "erf", "erfc", "softmax"}
_BETWEEN = {"add", "sub", "neg", "sum", "dimshuffle", "truediv", "mul"}
_DEPTH = 5


class Stable(NamedTuple):
    """An expression of new variables, and the variable that each one stands for."""

    output: Variable
    inputs: dict[Variable, Variable]


def operation(variable: Variable) -> str:
    """The name, in lower case, of the Op or the scalar Op that made this variable."""
    if variable.owner is None:
        return ""
    op = variable.owner.op
    own = op.scalar_op if type(op).__name__ == "Elemwise" else op
    return type(own).__name__.lower().removeprefix("scalar")


def stabilised(variable: Variable) -> Stable | None:
    """The stable form, if this is an expression that may have one."""
    name = operation(variable)
    if name not in ("log", "log1p", "truediv"):
        return None
    operands = variable.owner.inputs
    if name == "log" and operation(operands[0]) == "exp":
        (exponent,) = operands[0].owner.inputs
        return Stable(exponent, {exponent: exponent})
    if not all(_has_exponential(operand, _DEPTH) for operand in operands):
        return None
    fresh: dict[Variable, Variable] = {}
    copy = variable.owner.op(*(_copied(operand, _DEPTH, fresh) for operand in operands))
    output = rewrite_graph(copy, include=("canonicalize", "stabilize", "specialize"))
    return Stable(output, {new: old for old, new in fresh.items()})


def _has_exponential(variable: Variable, depth: int) -> bool:
    name = operation(variable)
    if name in _EXPONENTIALS:
        return True
    is_between = depth > 0 and name in _BETWEEN
    return is_between and any(_has_exponential(x, depth - 1) for x in variable.owner.inputs)


def _copied(variable: Variable, depth: int, fresh: dict[Variable, Variable]) -> Variable:
    """The expression down to its exponentials and constants, on new variables below that."""
    name = operation(variable)
    if isinstance(variable, Constant):
        return variable
    if depth >= 0 and (name in ("dimshuffle", "neg") or _has_exponential(variable, depth)):
        below = -1 if name in _EXPONENTIALS else depth - 1
        return variable.owner.op(*(_copied(x, below, fresh) for x in variable.owner.inputs))
    return fresh.setdefault(variable, variable.type())
