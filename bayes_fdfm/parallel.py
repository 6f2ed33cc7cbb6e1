"""Independent jobs, here or on an executor."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.compat import prepare_for_workers
from bayes_fdfm.data.aliases import Seed

Key = TypeVar("Key")


def root_seed(random_seed: Seed) -> int:
    """One number from which every job's seed follows."""
    return int(np.random.default_rng(random_seed).integers(2**63))


def job_seed(root: int, *identity: Any) -> list[int]:
    """A seed that depends on what the job is, and not on when or where it runs."""
    return [root, int(hashlib.sha256(repr(identity).encode()).hexdigest()[:15], 16)]


def run_jobs(
    function: Callable[..., Any],
    jobs: Mapping[Key, tuple[Any, ...]],
    executor: Executor | None,
    progress: str | None,
) -> Iterator[tuple[Key, Any]]:
    """Each job's key and result, as it finishes. `progress` is the title of a progress bar."""
    futures = {}
    with one_blas_thread():
        if executor is None:
            results = ((key, function(*job)) for key, job in jobs.items())
        else:
            prepare_for_workers()
            futures = {
                executor.submit(_in_worker, function, *job): key for key, job in jobs.items()
            }
            results = ((futures[future], future.result()) for future in as_completed(futures))
        try:
            console = Console(stderr=True)
            yield from track(results, progress, len(jobs), console=console) if progress else results
        finally:
            for future in futures:
                future.cancel()


def _in_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    """A thread shares the limit that was set around its pool. Another process needs its own."""
    with one_blas_thread():
        return function(*arguments)
