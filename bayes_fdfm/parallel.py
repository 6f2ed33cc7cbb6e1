"""Independent jobs, here or on an executor."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.compat import prepare_for_workers
from bayes_fdfm.data.aliases import Seed
from bayes_fdfm.errors import naming, warn
from bayes_fdfm.notes import gathering, warn_by_series

Key = TypeVar("Key")
Result = TypeVar("Result")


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


def run_series(
    function: Callable[..., Any],
    jobs: Mapping[str, tuple[Any, ...]],
    executor: Executor | None,
    progress: str | None,
) -> Iterator[tuple[str, Any]]:
    """`run_jobs` with a job for each series. If the executor breaks, the rest run here."""
    left = dict(jobs)
    try:
        for name, result in run_jobs(function, jobs, executor, progress):
            del left[name]
            yield name, result
    except BrokenExecutor as error:
        warn(f"a worker was lost ({error}), so the remaining series run in this process")
        yield from run_jobs(function, left, None, progress)


def results_by_series(
    tasks: Mapping[str, Callable[[], Result]], executor: Executor | None
) -> dict[str, Result]:
    """Each task's result, in order. Errors and warnings say which series they are about."""
    jobs = {name: (name, task) for name, task in tasks.items()}
    done = dict(run_series(_with_notes, jobs, executor, None))
    warn_by_series({name: done[name][1] for name in tasks})
    return {name: done[name][0] for name in tasks}


def _with_notes(name: str, task: Callable[[], Result]) -> tuple[Result, list[str]]:
    notes: list[str] = []
    with naming(name), gathering(notes):
        return task(), notes


def _in_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    """A thread shares the limit that was set around its pool. Another process needs its own."""
    with one_blas_thread():
        return function(*arguments)
