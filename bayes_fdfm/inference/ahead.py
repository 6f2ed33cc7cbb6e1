"""On the first run, a second process compiles the samplers' kernels while this one compiles EM's.

Nothing rests on it: a kernel that it has not reached is compiled here, when it is needed.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import Timeout
from joblib import cpu_count
from numba import types

from bayes_fdfm.statespace import cache as kernel_cache

_ROOT = Path(__file__).parents[2]


@cache
def compile_ahead() -> None:
    """Start that process if the cache is empty and there is a core for it. It ends with ours."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if kernel_cache.files("run") or cpu_count() < 2 or not is_python:
        return
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernel_cache.folder().parent)}
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=_ROOT,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(_end, process)


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    process.wait()


def signatures() -> dict[Any, tuple[Any, ...]]:
    """The kernels that most fits need after EM, in order, with the types of their arguments."""
    from bayes_fdfm.inference.charts import loading_chart, mean_chart
    from bayes_fdfm.inference.tape import machine
    from bayes_fdfm.statespace import simulation, stacked, transition, whitening

    number = types.float64
    integer = types.int64
    vector, matrix, stack = (types.Array(number, ndim, "C") for ndim in (1, 2, 3))
    indices, index_table = (types.Array(integer, ndim, "C") for ndim in (1, 2))
    loadings = vector, matrix, matrix, vector, matrix, number
    mean = vector, vector, matrix, vector, vector, vector, vector
    whiten = matrix, vector, matrix, matrix, matrix, indices, index_table, index_table
    companion = stack, stack, matrix, matrix, matrix, matrix, stack, indices
    matrices = types.Tuple((stack, stack, stack, stack, matrix, integer))
    gains = types.Tuple((indices, stack, stack, vector))
    return {
        loading_chart.loading_chart: loadings,
        mean_chart.mean_chart: mean,
        machine.run: (index_table, types.Array(types.uint32, 1, "C"), indices, vector, integer),
        stacked.matrix_product: (matrix, matrix, integer, integer),
        loading_chart.orthogonal_normal: (matrix, matrix),
        whitening.whiten_adjoint: (*whiten, matrix, stack),
        transition.companion_adjoint: (*companion, *(stack, stack, matrix) * 2),
        whitening.tables_adjoint: (vector, vector, index_table, matrix, matrix, vector),
        mean_chart.mean_chart_adjoint: (*mean, vector, number),
        loading_chart.loading_chart_adjoint: (*loadings, matrix, number),
        simulation.draw_states: (matrix, matrices, indices, indices, gains, vector, stack),
    }


if __name__ == "__main__":
    with suppress(Timeout), kernel_cache.lock("ahead").acquire(timeout=0):  # one is enough
        for kernel, signature in signatures().items():
            kernel.compile(signature)
