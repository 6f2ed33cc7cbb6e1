"""Two ways to evaluate a PyMC model at one flat vector of unconstrained values."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.logprob.abstract import _logprob  # noqa: PLC2701 (where distributions register theirs)
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable

from bayes_fdfm.inference.tape.interpreter import interpreted
from bayes_fdfm.inference.tape.recording import Tape
from bayes_fdfm.inference.tape.tracing import Tracer
from bayes_fdfm.machine import paused_garbage_collection

Point = Sequence[np.ndarray]  # a value for each of the model's value variables

_BUILDING = threading.RLock()


@contextmanager
def building() -> Iterator[None]:
    """A lock and flags for work on PyTensor graphs, whose global state threads cannot share.

    Nothing needs the C compiler. Recording where each variable was made would take a fifth of the
    time, and so would collecting garbage among the many small objects.
    """
    flags = {"cxx": "", "floatX": "float64", "traceback__limit": 0}
    with _BUILDING, pytensor.config.change_flags(**flags), paused_garbage_collection():
        yield


def flat(arrays: Sequence[ArrayLike]) -> np.ndarray:
    """The arrays end to end."""
    return np.concatenate([np.ravel(array) for array in arrays])


def shaped(x: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """The arrays that `flat` joined along the last axis."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    pieces = zip(np.split(x, ends[:-1], axis=-1), shapes, strict=True)
    return [piece.reshape(x.shape[:-1] + shape) for piece, shape in pieces]


def log_term(model: pm.Model, rv: Variable) -> Variable:
    """One variable's share of ``model.logp()``, with each free variable standing for its own value.

    That spares PyMC's rewrites, which take half of a small fit's time. They are needed only for a
    distribution whose density must be derived from its graph.
    """
    inputs, value = rv.owner.inputs, model.rvs_to_values[rv]
    try:
        term = _logprob(rv.owner.op, (value if rv in model.observed_RVs else rv,), *inputs).sum()
    except NotImplementedError:
        return model.logp([rv])
    transform = model.rvs_to_transforms[rv]
    return term + transform.log_jac_det(value, *inputs).sum() if transform else term


class Taped:
    """The log density, its gradient and some `quantities` of the free variables, on a tape.

    The log density is the sum of the `terms`. The shared variables in `frames` are further inputs,
    so the tape serves for any of their values.
    """

    def __init__(
        self,
        model: pm.Model,
        start: Point,
        terms: Sequence[Variable],
        quantities: Sequence[Variable],
        frames: Sequence[SharedVariable] = (),
    ) -> None:
        self._frames = frames
        self.read_frames()
        tape = Tape(self._input(flat(start)))
        shapes = [*(value.shape for value in start), *(frame.type.shape for frame in frames)]
        values = shaped(tape.input, shapes)
        trace = Tracer(tape, dict(zip([*model.value_vars, *frames], values, strict=True)))
        for rv in model.free_RVs:
            value = model.rvs_to_values[rv]
            transform = model.rvs_to_transforms[rv]
            trace.known[rv] = trace(
                transform.backward(value, *rv.owner.inputs) if transform else value
            )
        cells = [np.asarray(tape.cells(trace(quantity))) for quantity in quantities]
        self.shapes = [own.shape for own in cells]
        self._quantities = flat(cells)
        self._for_quantities = tape.program()
        logp = tape.cells(trace(pt.add(*terms)))
        self._logp = int(logp)
        self._for_value = tape.program()
        self._gradient = np.asarray(tape.gradient(logp))[: flat(start).size]
        self._for_gradient = tape.program()

    def read_frames(self) -> None:
        """Take their present values. Reading them at every step would hold up other threads."""
        self._frame_values = flat([np.empty(0), *(frame.get_value() for frame in self._frames)])

    def _input(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, self._frame_values])

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        cells = self._for_gradient(self._input(x))
        return cells.item(self._logp), cells.take(self._gradient)

    def value(self, x: np.ndarray) -> float:
        return self._for_value(self._input(x)).item(self._logp)

    def quantities(self, x: np.ndarray) -> np.ndarray:
        return self._for_quantities(self._input(x)).take(self._quantities)


class Interpreted:
    """The log density, its gradient and some `quantities`, by PyTensor's own functions."""

    def __init__(self, model: pm.Model, start: Point, quantities: Sequence[Variable]) -> None:
        self._inputs = [value.shape for value in start]
        with building():
            logp = model.logp()
            gradient = pt.grad(logp, model.value_vars, disconnected_inputs="ignore")
            self._for_gradient = interpreted(model.value_vars, [logp, *gradient])
            outputs = model.replace_rvs_by_values(quantities)
            self._for_quantities = interpreted(model.value_vars, outputs)
        self.shapes = [np.shape(output) for output in self._for_quantities(*start)]

    def read_frames(self) -> None:
        """PyTensor reads them at every step."""

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradient = self._for_gradient(*shaped(x, self._inputs))
        return float(value), flat(gradient)

    def value(self, x: np.ndarray) -> float:
        return self.value_and_gradient(x)[0]

    def quantities(self, x: np.ndarray) -> np.ndarray:
        return flat(self._for_quantities(*shaped(x, self._inputs)))
