"""From the command's options to the package's objects."""

import multiprocessing
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.auto.search import Auto
from bayes_fdfm.data.calendar import infer_calendar, label
from bayes_fdfm.data.counts import as_rates
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.example import load_example
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.readers.reader import read_curves
from bayes_fdfm.data.wording import are_death_rates, position_name
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import FitWarning, InputError, check_count, hide_arviz_notice, listing
from bayes_fdfm.model import FDFM
from bayes_fdfm.specification import Specification

_READING = "time position value period start end transpose dayfirst decimal missing calendar"
_READING += " encoding sheet"
_UNITS = {"age": "years", "minutes": "minutes after midnight"}


def curves(options: Namespace) -> xr.DataArray:
    """The file's curves, or the example's."""
    check_count("--seed", options.seed, 0)
    if bool(options.file) == (options.example is not None):
        raise InputError("give either a FILE or --example el_nino")
    table = read_curves(options.file or load_example(options.example), **_reading(options))
    if getattr(options, "exposures", None):
        table = as_rates(table, exposures(options))
    if units := _UNITS.get(options.units, options.units) or "years" * are_death_rates(table):
        table["grid"].attrs["units"] = units
    return table


def exposures(options: Namespace) -> xr.DataArray:
    """The file of exposures, which is laid out like that of the counts."""
    try:
        return read_curves(options.exposures, **_reading(options, "start", "end"))
    except InputError as error:
        raise InputError(f"in --exposures: {error}") from None


def regressors(
    options: Namespace,
    wanted: Sequence[str] | None,
    table: xr.DataArray | None,
    ahead: bool = False,
) -> Any:
    """Regressors, past and future: from their own file, or from the columns beside the series.

    `wanted` are the names that the model needs, or None if it takes any. With `ahead`, a column
    that nobody asked for is taken only if it reaches past the curves.
    """
    given, beside = (
        options.regressors,
        () if table is None else table.attrs.get("other_columns", ()),
    )
    if given is not None and Path(given).is_file():
        return _regressor_file(options, wanted)
    if given is None:
        names = [name for name in beside if wanted is None or name in wanted]
    elif not set(names := [] if given == "none" else given.split(",")) <= set(beside):
        raise InputError(
            f"--regressors {given} is no file" + f", nor among {listing(beside)}" * bool(beside)
        )
    if not names:
        return None
    whole = _reading(options, "start", "end", "columns", "value")
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the series had the same
        tables = {name: read_curves(options.file, value=name, **whole) for name in names}
    if ahead and given is None and wanted is None and table is not None:
        tables = {k: each for k, each in tables.items() if times_of(each)[-1] > times_of(table)[-1]}
    if tables:
        print(
            f"Taking {listing(tables, 10)} as known in advance; --regressors chooses, or says none."
        )
    return {
        name: each.mean("grid") if (each.max("grid") == each.min("grid")).all() else each
        for name, each in tables.items()
    }


def wanted(model: Specification | Auto, fitted: xr.DataArray | None = None) -> list[str] | None:
    """The regressors that a model needs, or None if it is yet to be fitted and takes any."""
    if isinstance(model, Auto) or (fitted is None and model.mean.regressors is True):
        return None
    return model.mean.names(xr.DataArray() if fitted is None else fitted)


def _regressor_file(options: Namespace, wanted: Sequence[str] | None) -> Any:
    """Named columns; or, if the headers are positions, one regressor that is a curve."""
    path, marks = options.regressors, {"dayfirst": options.dayfirst, "decimal": options.decimal}
    table = read_curves(path, grid="names", **marks)
    names = table.indexes["grid"]
    if len(names) > 1 and all(map(parse_position, names)) and not names.isin(wanted or []).any():
        return {Path(path).stem: read_curves(path, **marks)}
    return pd.DataFrame(table.to_numpy(), table.indexes["time"], names)


def _reading(options: Namespace, *omitted: str) -> dict[str, Any]:
    grid = _items(options.grid)
    try:
        positions = "names" if grid == ["names"] else [float(item) for item in grid or ()]
    except ValueError:
        raise InputError(
            f"--grid takes numbers or the word names, not {' '.join(options.grid)!r}"
        ) from None
    if not all("=" in item for item in options.where):
        raise InputError(f"--where takes COLUMN=VALUE, not {' '.join(options.where)!r}")
    given = {name: getattr(options, name) for name in _READING.split()} | {
        "where": dict(item.split("=", 1) for item in options.where),
        "columns": _items(options.columns),
        "grid": positions or None,
    }
    return {name: value for name, value in given.items() if name not in omitted}


def model_or_search(options: Namespace) -> FDFM | Auto:
    """`Auto`, unless the options name a model or a number of factors."""
    if options.model is not None or options.factors is not None:
        return model(options, options.factors)
    scale = "auto" if options.transform is None else transform(options)
    return Auto(transform=scale, max_seconds=options.max_seconds)


def model(options: Namespace, n_factors: int | None) -> FDFM:
    """The named or default model, with the options' changes."""
    name = options.model
    if name in (None, "default"):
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
    span = (
        "named columns"
        if is_panel(table)
        else f"points from {position_name(table, grid[0])} to {position_name(table, grid[-1])}"
    )
    gaps = int(table.isnull().sum())
    return (
        f"{len(times):,} curves, {infer_calendar(times).name}, from {label(times[0])} to "
        f"{label(times[-1])}, at {len(grid)} {span}; "
        + (f"{gaps:,} gaps ({gaps / table.size:.1%})." if gaps else "no gaps.")
    )


def _items(values: list[str] | None) -> list[str] | None:
    """A list given with spaces or with commas."""
    return values[0].split(",") if values and len(values) == 1 else values
