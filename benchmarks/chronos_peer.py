"""Questions for Chronos-2. CHRONOS_PYTHON may name another Python that has it.

CACHE may name a folder that keeps its answers.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Memory

COMMAND = os.environ.get("CHRONOS_PYTHON", sys.executable), Path(__file__).parent / "foundation.py"
ONE_THREAD = {"OMP_NUM_THREADS": "1"}  # with which it takes the least processor time


def timed_deciles(inputs: list[dict[str, Any]], steps: int) -> tuple[list[np.ndarray], float]:
    """(variate, step, decile) for each input, and the processor seconds that they took."""
    question = pickle.dumps((inputs, steps))
    return pickle.loads(
        subprocess.check_output(COMMAND, input=question, env=os.environ | ONE_THREAD)
    )


@Memory(os.environ.get("CACHE"), verbose=0).cache
def deciles(inputs: list[dict[str, Any]], steps: int) -> list[np.ndarray]:
    return timed_deciles(inputs, steps)[0]
