"""A rewrite that lets PyTensor run a rich model's log density without a C++ compiler.

PyTensor gathers the terms of a log density into one addition. In Python that is a NumPy ufunc,
which takes at most 32 operands. Importing this module makes PyTensor split any longer one.
"""

import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter

_MOST_INPUTS = 31  # the result is an operand too
_AFTER_FUSION = 49.3  # and before any Op works in place


@node_rewriter([pt.add, pt.mul])
def _split(_: FunctionGraph, node: Apply) -> list[Variable] | None:
    if len(node.inputs) <= _MOST_INPUTS:
        return None
    total, *rest = node.inputs
    for start in range(0, len(rest), _MOST_INPUTS - 1):
        total = node.op(total, *rest[start : start + _MOST_INPUTS - 1])
    return [total]


optdb.register(
    "bayes_fdfm_split_long_sums", in2out(_split), "fast_run", "fast_compile", position=_AFTER_FUSION
)
