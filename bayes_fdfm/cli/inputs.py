"""From the command's options to the package's objects."""

import multiprocessing
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import infer_calendar, label
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.example import load_example
from bayes_fdfm.data.readers.reader import read_curves
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, check_count, hide_arviz_notice, listing
from bayes_fdfm.model import FDFM

_READING = "time position value period start end transpose dayfirst decimal missing calendar"
_READING += " encoding sheet"


def curves(options: Namespace) -> xr.DataArray:
    """The file's curves, or the example's."""
    check_count("--seed", options.seed, 0)
    if bool(options.file) == (options.example is not None):
        raise InputError("give either a FILE or --example el_nino")
    source = (
        options.file[0] if len(options.file) == 1 else options.file or load_example(options.example)
    )
    grid = _items(options.grid)
    try:
        positions = "names" if grid == ["names"] else [float(item) for item in grid or ()]
    except ValueError:
        raise InputError(
            f"--grid takes numbers or the word names, not {' '.join(options.grid)!r}"
        ) from None
    given = {name: getattr(options, name) for name in _READING.split()}
    if not all("=" in item for item in options.where):
        raise InputError(f"--where takes COLUMN=VALUE, not {' '.join(options.where)!r}")
    given["where"] = dict(item.split("=", 1) for item in options.where)
    return read_curves(source, columns=_items(options.columns), grid=positions or None, **given)


def regressors(options: Namespace) -> pd.DataFrame | None:
    """The file of regressors, past and future."""
    if options.regressors is None:
        return None
    table = read_curves(
        options.regressors, grid="names", dayfirst=options.dayfirst, decimal=options.decimal
    )
    return pd.DataFrame(table.to_numpy(), table.indexes["time"], table.indexes["grid"])


def model(options: Namespace, n_factors: int | None) -> FDFM:
    """The named or default model, with the options' changes."""
    name = options.model
    if name is None:
        chosen = FDFM()
    else:
        is_file = Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1
        chosen = FDFM.from_toml(name) if is_file else FDFM.preset(name)
    if options.transform is not None:
        chosen = replace(chosen, transform=transform(options))
    return chosen if n_factors is None else replace(chosen, n_factors=n_factors)


def transform(options: Namespace) -> str | None:
    return None if options.transform == "none" else options.transform


def sampling(options: Namespace) -> dict[str, Any]:
    """The keyword arguments that every sampling function takes."""
    names = ["draws", "chains", "tune", "target_accept", "sampler"]
    settings = {name: getattr(options, name) for name in names}
    return settings | {"random_seed": options.seed, "progressbar": not options.quiet}


@contextmanager
def executor(options: Namespace) -> Iterator[Executor | None]:
    """Local processes, a Dask cluster, or neither."""
    if options.scheduler:
        try:
            from distributed import Client

            client = Client(options.scheduler, timeout=10)
        except ImportError:
            raise InputError("--scheduler needs Dask; install the package's dask extra") from None
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {options.scheduler}: {error}"
            ) from None
        with client:
            yield client.get_executor()
    elif check_count("--jobs", options.jobs) == 1:
        yield None
    else:
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(options.jobs, spawn, hide_arviz_notice) as pool:
            try:
                yield pool
            except BaseException:
                for worker in multiprocessing.active_children():
                    worker.terminate()  # or leaving the pool would wait for their fits
                raise


def source_name(options: Namespace) -> str:
    return listing(
        (Path(name).name for name in options.file or [options.example or options.fit]), 3
    )


def describe(table: xr.DataArray) -> str:
    """The data in a sentence."""
    times, grid = times_of(table), table["grid"].to_numpy()
    span = "named columns" if is_panel(table) else f"positions from {grid[0]:g} to {grid[-1]:g}"
    gaps = int(table.isnull().sum())
    return (
        f"{len(times):,} curves, {infer_calendar(times).name}, from {label(times[0])} to "
        f"{label(times[-1])}, at {len(grid)} {span}; "
        + (f"{gaps:,} gaps ({gaps / table.size:.1%})." if gaps else "no gaps.")
    )


def _items(values: list[str] | None) -> list[str] | None:
    """A list given with spaces or with commas."""
    return values[0].split(",") if values and len(values) == 1 else values
