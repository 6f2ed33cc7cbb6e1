"""Independent jobs, here or on an executor."""

import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.compat import prepare_for_workers
from bayes_fdfm.errors import InputError, gathering, naming, warn, warn_by_series
from bayes_fdfm.output import writable_folder
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.version import __version__

Key = TypeVar("Key")
Result = TypeVar("Result")
_FATAL = "every worker that tried it died, as when it needs more memory than a worker has"
DIGEST_LENGTH = 24  # of the name of a kept result


def root_seed(random_seed: Seed) -> int:
    """One number from which every job's seed follows."""
    return int(np.random.default_rng(random_seed).integers(2**63))


def job_seed(root: int, *identity: object) -> list[int]:
    """A seed that depends on what the job is, and not on when or where it runs."""
    return [root, int(hashlib.sha256(repr(identity).encode()).hexdigest()[:15], 16)]


def run_jobs(
    function: Callable[..., Any],
    jobs: Mapping[Key, tuple[Any, ...]],
    executor: Executor | None,
    progress: str | None,
    if_fatal: Callable[[Key], Any] | None = None,
) -> Iterator[tuple[Key, Any]]:
    """Each job's key and result, as it finishes. `progress` is the title of a progress bar.

    `if_fatal` gives the result of a job that killed every Dask worker that tried it.
    """
    futures: dict[Future, Key] = {}

    def finished(future: Future) -> tuple[Key, Any]:
        key = futures.pop(future)  # so that its result can be freed
        if if_fatal and type(future.exception()).__name__ == "KilledWorker":  # Dask is optional
            return key, if_fatal(key)
        return key, future.result()

    with one_blas_thread():
        results: Iterator[tuple[Key, Any]] = ((key, function(*job)) for key, job in jobs.items())
        if executor is not None:
            prepare_for_workers()
            futures |= {
                executor.submit(_in_worker, function, *job): key for key, job in jobs.items()
            }
            results = map(finished, as_completed(futures))
        try:
            console = Console(stderr=True)
            yield from track(results, progress, len(jobs), console=console) if progress else results
        finally:
            for future in futures:
                future.cancel()


def run_robustly(
    function: Callable[..., Any],
    jobs: Mapping[Key, tuple[Any, ...]],
    executor: Executor | None,
    progress: str | None,
    if_fatal: Callable[[Key], Any],
) -> Iterator[tuple[Key, Any]]:
    """`run_jobs`, but if the executor breaks, the rest run here."""
    left = dict(jobs)
    try:
        for key, result in run_jobs(function, jobs, executor, progress, if_fatal):
            del left[key]
            yield key, result
    except BrokenExecutor as error:
        warn(f"a worker was lost ({error}), so the remaining jobs run in this process")
        yield from run_jobs(function, left, None, progress)


class Job(Protocol[Result]):
    """Work that any worker can do, and whose result can be kept in a file."""

    def __call__(self, root: int) -> Result:
        """Do the work, with seeds that follow from the `root`."""

    def failed(self, reason: str) -> Result:
        """The result of a job that could not be done."""

    def identity(self) -> str:
        """Text that names everything that the result depends on."""

    def write(self, result: Result, path: Path) -> None:
        """Keep the result, unless it is a failure."""

    def read(self, path: Path) -> Result | None:
        """What `write` left there; or None, if that is absent or damaged."""


@dataclass(frozen=True)
class Runner:
    """An executor for jobs, and the folder that keeps their results so that a run can resume.

    Attributes
    ----------
    root : int
        The number from which each job's seed follows.
    is_seeded : bool
        Whether the user gave a seed. If not, a result that was kept under another one will do.
    """

    executor: Executor | None
    folder: Path | None
    root: int
    is_seeded: bool
    progressbar: bool

    @classmethod
    def of(
        cls, executor: Executor | None, checkpoint: str | Path | None, seed: Seed, progressbar: bool
    ) -> "Runner":
        folder = None if checkpoint is None else writable_folder(checkpoint)
        return cls(executor, folder, root_seed(seed), seed is not None, progressbar)

    def __call__(self, title: str, jobs: Mapping[Key, Job[Result]]) -> dict[Key, Result]:
        paths = {key: self.folder / self._digest(job) for key, job in jobs.items() if self.folder}
        done = {key: kept for key, path in paths.items() if (kept := jobs[key].read(path))}
        left = {key: (job, self.root) for key, job in jobs.items() if key not in done}
        progress = title if left and self.progressbar else None
        results = run_robustly(
            operator.call, left, self.executor, progress, lambda key: jobs[key].failed(_FATAL)
        )
        for key, result in results:
            done[key] = result
            if paths:
                jobs[key].write(result, paths[key])
        return {key: done[key] for key in jobs}

    def _digest(self, job: Job[Result]) -> str:
        text = repr((job.identity(), self.is_seeded and self.root, __version__))
        return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def results_by_series(
    tasks: Mapping[str, Callable[[], Result]], executor: Executor | None
) -> dict[str, Result]:
    """Each task's result, in order. Errors and warnings say which series they are about."""
    jobs = {name: (name, task) for name, task in tasks.items()}

    def refuse(name: str) -> None:
        raise InputError(f"in series {name!r}: {_FATAL}")

    done = dict(run_robustly(_with_notes, jobs, executor, None, refuse))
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
