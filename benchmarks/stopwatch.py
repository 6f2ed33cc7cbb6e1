"""Where the time goes. As a script, a whole fit and forecast: stopwatch.py FILE FIRST_YEAR"""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

STAGES = {
    "bayes_fdfm.inference.em.estimate": "EM",
    "bayes_fdfm.inference.posterior.density_for": "building the model",
    "bayes_fdfm.inference.nuts.sample": "sampling",
    "bayes_fdfm.results.fit.assess": "convergence checks",
    "bayes_fdfm.results.estimate.Estimate.forecast": "forecast",
}


@contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """The seconds spent in each stage, less those in the stages that it calls."""
    spent: Any = Counter()

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter() - spent.total()
            result = function(*arguments, **options)
            spent[stage] += time.perf_counter() - spent.total() - began
            return result

        return wrapper

    with ExitStack() as stack:
        for name, stage in STAGES.items():
            stack.enter_context(patch(name, timed(stage, resolve_name(name))))
        yield spent


if __name__ == "__main__":
    import bayes_fdfm as bf

    with stopwatch() as seconds:
        curves = bf.read_curves(sys.argv[1], start=sys.argv[2])[:, 1:]
        bf.FDFM(3).fit(curves, random_seed=1, progressbar=False).forecast(12).band()
    print(json.dumps(seconds))
