"""``bayes-fdfm forecast`` for a file of several series."""

from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import xarray as xr

from bayes_fdfm.auto.search import Auto
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.cli.arguments import FORECAST_FILES, HORIZON
from bayes_fdfm.cli.folder import FIT, Folder
from bayes_fdfm.cli.regressors import Known
from bayes_fdfm.data import several
from bayes_fdfm.data.readers.later import read_later
from bayes_fdfm.data.readers.later_several import regressors_by_series, sources_by_series
from bayes_fdfm.errors import InputError
from bayes_fdfm.evaluation.record import reserved_for_a_record
from bayes_fdfm.group.group import Group
from bayes_fdfm.notes import for_each_series
from bayes_fdfm.output import write_csv
from bayes_fdfm.progress import waiting
from bayes_fdfm.report.several import group_report, total_of
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.joint import JointForecast

Tables = Mapping[str, xr.DataArray]

_KEPT_SERIES = "?" * 24  # the names of a checkpoint's files


def group_and_regressors(
    options: Namespace, curves: xr.DataArray
) -> tuple[Group, dict[str, Known]]:
    """The options' model for these series, and by series the regressors that they name."""
    model = inputs.model_or_search(options)
    known = _named_regressors(options, several.unstacked(curves))
    if any(known.values()) and not isinstance(model, Auto):
        model = replace(model, mean=replace(model.mean, regressors=True))
    return Group(model, common=options.common), known


def fit_and_forecast(options: Namespace, folder: Folder, curves: xr.DataArray) -> None:
    group, known = group_and_regressors(options, curves)
    scenario = _read(options.given, several.unstacked(curves))
    _check(folder, scenario)
    is_searched = isinstance(group.model, Auto)
    n_reserved = reserved_for_a_record(curves.sizes["time"]) if is_searched else 0
    unfinished = folder.path / "unfinished"
    with inputs.executor(options) as executor:
        fit = group.fit(
            curves,
            regressors=known,
            horizon=options.horizon or 1,
            reserve=n_reserved,
            executor=executor,
            checkpoint=unfinished,
            **inputs.sampling(options),
        )
    _write(fit, known, scenario, n_reserved, options, folder)
    for file in unfinished.glob(_KEPT_SERIES):
        file.unlink()
    with suppress(OSError):  # if the user keeps anything else there
        unfinished.rmdir()


def update_and_forecast(options: Namespace, folder: Folder, fit: GroupFit) -> None:
    tables = fit.fits.tables
    used = list(dict.fromkeys(key for name in fit for key in fit.fits.regressors_of(name)))
    beside = [regressors_by_series(file, tables, used) for file in options.file]
    found = [*beside, _named_regressors(options, tables)]
    known = {name: regressors.latest(*(each[name] for each in found)) for name in tables}
    scenario = _read(options.given, tables)
    _check(folder, scenario)
    if options.file:
        sizes = _read(inputs.exposures_file(options), tables)
        fit = fit.update(options.file, regressors=known, exposures=sizes, revise=options.revise)
    _write(fit, known, scenario, 0, options, folder)


def _check(folder: Folder, scenario: Any) -> None:
    folder.check(*FORECAST_FILES, "total.csv", *([] if scenario is None else ["scenario.csv"]))


def _named_regressors(options: Namespace, tables: Tables) -> dict[str, Known]:
    """Those of ``--regressors``: all the columns of a file, or some beside the values."""
    if options.regressors in (None, "none"):
        return {name: {} for name in tables}
    if Path(options.regressors).is_file():
        found = [regressors_by_series(options.regressors, tables, None)]
    else:
        names = options.regressors.split(",")
        found = [regressors_by_series(file, tables, names) for file in options.file]
    known = {name: regressors.latest(*(each[name] for each in found)) for name in tables}
    if not any(known.values()):
        raise InputError(
            f"--regressors {options.regressors} is no file of regressors, nor columns beside the "
            "values"
        )
    return known


def _read(path: str | None, tables: Tables) -> dict[str, Any] | None:
    """By series, the curves in a file that is laid out as the first was."""
    if path is None:
        return None
    sources = sources_by_series(path, tables)
    found = for_each_series(lambda name: read_later(sources[name], tables[name], []), sources)
    return {name: later.curves for name, later in found.items() if later.curves is not None}


def _write(
    fit: GroupFit,
    known: dict[str, Known],
    scenario: Any,
    n_reserved: int,
    options: Namespace,
    folder: Folder,
) -> None:
    horizon = options.horizon or (1 if any(known.values()) else HORIZON)
    used = {name: regressors.only(known[name], fit.fits.regressors_of(name)) for name in fit}
    given = {"forecast.csv": None} | ({} if scenario is None else {"scenario.csv": scenario})
    with waiting("Making the report", not options.quiet), folder.draft(fit.curves) as draft:
        fit.save(draft / FIT)
        made: dict[str, Forecast] = {
            name: fit.forecast(horizon, regressors=used, given=own, random_seed=options.seed)
            for name, own in given.items()
        }
        if (total := total_of(cast(JointForecast, made["forecast.csv"]))) is not None:
            made["total.csv"] = total
        tables = {name: inputs.table(forecast, options) for name, forecast in made.items()}
        for name, table in tables.items():
            write_csv(table, draft / name)
        report = group_report(
            fit,
            made,
            tables,
            source=inputs.source_name(options),
            level=options.level,
            seed=options.seed,
            n_reserved=n_reserved,
            out=draft,
        )
        report.write(draft)
    report.announce(folder.path, *FORECAST_FILES, *list(made)[1:])
