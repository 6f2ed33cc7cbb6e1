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

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.errors import InputError, check_count, hide_arviz_notice, listing, within
from bayes_fdfm.group.group import Group
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.improvement import Improvement
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.example import load_example
from bayes_fdfm.read.later import Later
from bayes_fdfm.read.later_several import read_any
from bayes_fdfm.read.reader import read_curves
from bayes_fdfm.remedies import address_the_command
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import are_death_rates

_READING = "time position value period start end transpose dayfirst decimal missing calendar"
_READING += " encoding sheet amounts"
_UNITS = {"age": "years", "years": "years to maturity", "minutes": "minutes after midnight"}


def curves(options: Namespace) -> Table:
    """The file's curves, or the example's."""
    check_count("--seed", options.seed, 0)
    if bool(options.file) == (options.example is not None):
        raise InputError("give either a FILE or --example electricity")
    reading = _reading(options) | {"by": options.by}
    if getattr(options, "exposures", None) and not exposures_file(options):
        reading["exposures"] = options.exposures
    array = read_curves(options.file or load_example(options.example), **reading)
    table = as_table(array, None, exposures(options) if exposures_file(options) else None)
    if table.domain.series and options.command not in ("forecast", "backtest"):
        raise InputError(f"{options.command} takes one series; choose it with --where or --value")
    if getattr(options, "common", False) and not table.domain.series:
        raise InputError("--common needs several series; name them with --by or --value")
    units = _UNITS.get(options.units, options.units)
    if options.units in (None, "years") and all(map(are_death_rates, apart(table).values())):
        units = _UNITS["age"]
    domain = table.domain.with_attrs({"units": units} if units else {})
    return replace(table, domain=domain, notes=array.attrs["notes"])


def exposures_file(options: Namespace) -> str | None:
    """What ``--exposures`` names, unless that is a column beside the values."""
    name = getattr(options, "exposures", None)
    is_file = name and (Path(name).exists() or Path(name).suffix or options.value is None)
    return name if is_file else None


def later(options: Namespace, fit: Fitted) -> list[Later]:
    """The new curves and regressors in any files, read as the fit's curves were."""
    like = fit.table
    if not options.file and options.example is None:
        return []
    if options.example is not None or (options.calendar == "rows" and not like.layout.last_row):
        return [Later(curves(options), {})]
    # The files of one series are joined. Those of several may each have other series.
    sources = options.file if like.domain.series else [options.file]
    return [_later(source, options, fit) for source in sources]


def _later(source: Any, options: Namespace, fit: Fitted) -> Later:
    like, unfitted = fit.table, list(fit.unfitted)
    new = read_any(source, like, fit.regressor_names, unfitted, **given_reading(options))
    if new.curves is None and not new.regressors:
        raise InputError(f"{source_name(options)} has no values of {like.name or 'the curves'}")
    if new.curves is None or exposures_file(options) is None:
        return new
    sizes = read_any(
        options.exposures, like, [], unfitted, **given_reading(options, "start", "end")
    )
    return new._replace(exposures=sizes.curves)


def exposures(options: Namespace) -> xr.DataArray:
    """The file of exposures, which is laid out like that of the counts."""
    with within("--exposures"):
        return read_curves(options.exposures, **_reading(options, "start", "end"), by=options.by)


def given_reading(options: Namespace, *omitted: str) -> dict[str, Any]:
    """The reader's options that were typed, which take precedence over an earlier file's."""
    typed = _reading(options, "calendar", *omitted)
    return {name: value for name, value in typed.items() if value not in (None, {})}


def given_marks(options: Namespace) -> dict[str, Any]:
    """The reader's options that were typed and that hold for a file of any layout."""
    typed = given_reading(options)
    return {k: typed[k] for k in ("dayfirst", "decimal", "missing", "encoding") if k in typed}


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


def model_or_auto(options: Namespace) -> FDFM | Auto:
    """`Auto`, unless the options name a model or a number of factors."""
    if options.model is not None or options.factors is not None:
        return model(options, options.factors)
    scale = "auto" if options.transform is None else transform(options)
    is_named = options.regressors not in (None, "none") or bool(
        options.past_only or options.archive
    )
    return Auto(
        transform=scale,
        bounds="auto" if options.bounds is None else bounds(options),
        holidays=options.holidays,
        max_seconds=options.max_seconds,
        keep_regressors=is_named,
        screen=options.screen,
    )


def forecaster(options: Namespace, model: FDFM | Auto, table: Table) -> Any:
    """The model itself for one series, and a `Group` of it for several."""
    return Group(model, common=options.common) if table.domain.series else model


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
    if options.bounds is not None:
        chosen = replace(chosen, bounds=bounds(options))
    if not options.screen:
        chosen = replace(chosen, screen=False)
    if options.holidays is not None:
        chosen = replace(chosen, mean=replace(chosen.mean, holidays=options.holidays))
    return chosen if n_factors is None else replace(chosen, n_factors=n_factors)


def transform(options: Namespace) -> str | None:
    return None if options.transform == "none" else options.transform


def bounds(options: Namespace) -> Bounds | None:
    """The lower and upper bounds that ``--bounds`` gives."""
    words = _items(options.bounds) or []
    if words == ["none"]:
        return None
    try:
        lower, upper = (None if word == "none" else float(word) for word in words)
    except ValueError:
        raise InputError(
            f"--bounds takes two limits, such as 0 1 or 0 none, not {' '.join(words)!r}"
        ) from None
    return lower, upper


def improvement(options: Namespace) -> Improvement | None:
    """The long-term rate that ``--improvement`` assumes."""
    if options.improvement is None and options.convergence is not None:
        raise InputError("--convergence is the time that --improvement takes; give that too")
    years = Improvement.years if options.convergence is None else options.convergence
    return None if options.improvement is None else Improvement(options.improvement, years=years)


def sampling(options: Namespace) -> dict[str, Any]:
    """The arguments that every sampling function takes. Chains or a warm-up ask for NUTS."""
    names = ["draws", "chains", "tune", "target_accept", "sampler"]
    settings = {name: getattr(options, name) for name in names}
    is_free = options.command == "forecast" and options.chains is None and options.tune is None
    settings["sampler"] = options.sampler or ("auto" if is_free else "nutpie")
    settings = {name: value for name, value in settings.items() if value is not None}
    return settings | {"random_seed": options.seed, "progressbar": not options.quiet}


def table(forecast: Forecast, options: Namespace) -> pd.DataFrame:
    """A forecast as its file has it."""
    return forecast.to_frame(
        options.level, options.simultaneous, quantiles=options.quantiles, detailed=True
    )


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
        with ProcessPoolExecutor(options.jobs, spawn, _start_worker) as pool:
            try:
                yield pool
            except BaseException:
                for worker in multiprocessing.active_children():
                    worker.terminate()  # or leaving the pool would wait for their fits
                raise


def _start_worker() -> None:
    hide_arviz_notice()
    address_the_command()


def source_name(options: Namespace) -> str:
    return listing(
        (Path(name).name for name in options.file or [options.example or options.fit]), 3
    )


def _items(values: list[str] | None) -> list[str] | None:
    """A list given with spaces or with commas."""
    return values[0].split(",") if values and len(values) == 1 else values
