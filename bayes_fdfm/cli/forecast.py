"""``bayes-fdfm forecast``."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.cli.arguments import FORECAST_FILES, HORIZON
from bayes_fdfm.cli.folder import FIT, MODEL, Folder
from bayes_fdfm.cli.regressors import Known
from bayes_fdfm.errors import InputError, check_level, listing, suppress_warnings, warn, within
from bayes_fdfm.evaluation.record import TrackRecord, unseen_in
from bayes_fdfm.evaluation.verdict import Verdict
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.one_call import fitted
from bayes_fdfm.output import write_csv, write_workbook
from bayes_fdfm.parallel import DIGEST_LENGTH
from bayes_fdfm.prediction.improvement import check_yearly_rates
from bayes_fdfm.progress import say, waiting
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.future import future_rows
from bayes_fdfm.read.horizon import (
    Horizon,
    Reach,
    cells_ahead,
    checked_horizon,
    reach_of,
    time_covered,
)
from bayes_fdfm.read.later import Later
from bayes_fdfm.read.later_several import newest, read_any
from bayes_fdfm.read.past_only import issued_now, read_archive, with_past_only
from bayes_fdfm.report.forecast import (
    FORECAST,
    SCENARIO,
    TOTAL_FILE,
    checks_of,
    forecast_report,
    total_of,
)
from bayes_fdfm.report.mortality import BASIS_FILES, SHEETS, WORKBOOK, Basis, has_a_basis
from bayes_fdfm.report.page import Report
from bayes_fdfm.report.peaks import PEAK_FILES, peak_tables
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.storage import load_with_future, save_with_future
from bayes_fdfm.table.clock_changes import has_days
from bayes_fdfm.table.table import Table
from bayes_fdfm.version import __version__

_CHECKS = f"checks by {__version__}"  # the attribute that keeps them; another version draws its own
_UNFINISHED = "unfinished"  # the folder that keeps a group's series until all are fitted


class _Start(NamedTuple):
    """A new fit, or a saved one with its `record` and `checks`; and what is known of the future."""

    fit: Fitted
    known: Known
    scenario: Later | None
    is_chosen: bool = False
    record: TrackRecord | None = None
    checks: list[dict[str, Any]] | None = None


def run(options: Namespace, folder: Folder) -> None:
    if options.horizon is not None:
        checked_horizon(options.horizon, "--horizon")
    check_level(options.level)
    if inputs.improvement(options) and options.given:
        raise InputError("--improvement would move the values of --given; choose one")
    start = _fitted(options, folder) if options.fit is None else _updated(options, folder)
    report, written = _write(start, options, folder)
    for file in (folder.path / _UNFINISHED).glob("?" * DIGEST_LENGTH):
        file.unlink()
    with suppress(OSError):  # there is none, or the user keeps something else there
        (folder.path / _UNFINISHED).rmdir()
    report.announce(folder.path, *written)


def _files(table: Table, has_scenario: bool, has_total: bool, has_model: bool) -> list[str]:
    others = {SCENARIO: has_scenario, TOTAL_FILE: has_total, MODEL: has_model}
    others |= dict.fromkeys(PEAK_FILES, has_days(table))
    others |= dict.fromkeys(BASIS_FILES, has_a_basis(table))
    return [*FORECAST_FILES, *(name for name, is_written in others.items() if is_written)]


def _write(
    start: _Start, options: Namespace, folder: Folder, is_provisional: bool = False
) -> tuple[Report, list[str]]:
    """Write all the files, or none. It returns the report, and the names of the others."""
    fit = start.fit
    known = regressors.only(start.known, fit.regressor_names)
    with waiting("Making the report", not options.quiet), folder.draft(fit.table) as draft:
        horizon, made = _forecasts(start._replace(known=known), options)
        verdict = _verdict(start, reach_of(fit.table, horizon), options)
        checks = checks_of(fit, options.seed) if start.checks is None else start.checks
        beside = verdict.record.contents() if verdict.record else Contents({}, {}, {})
        beside.attrs[_CHECKS] = json.dumps(checks)
        save_with_future(fit, known, draft / FIT, beside)
        if start.is_chosen:
            fit.leaves[0].model.to_toml(draft / MODEL)
        tables = {name: inputs.table(forecast, options) for name, forecast in made.items()}
        if has_days(fit.table):
            tables |= peak_tables(
                made[FORECAST], made.get(TOTAL_FILE), options.level, options.above
            )
        for name, table in tables.items():
            write_csv(table, draft / name)
        basis = _write_basis(fit, made[FORECAST], known, options, draft)
        report = forecast_report(
            fit,
            made,
            tables,
            verdict,
            source=inputs.source_name(options),
            level=options.level,
            seed=options.seed,
            out=draft,
            basis=basis,
            is_provisional=is_provisional,
        )
        report.sections += checks
        report.write(draft)
    others = [*(BASIS_FILES if basis else []), *([MODEL] if start.is_chosen else [])]
    return report, list(dict.fromkeys([*FORECAST_FILES, *tables, *others]))


def _write_basis(
    fit: Fitted, forecast: Forecast, known: Known, options: Namespace, draft: Path
) -> Basis | None:
    """Write the tables of q_x, if these are death rates and their forecast is above zero."""
    if not has_a_basis(fit.table) or (forecast.paths <= 0).any() or options.horizon == 0:
        return None
    quantiles = {(1 - options.level) / 2, (1 + options.level) / 2, *options.quantiles}
    assumed, source = inputs.improvement(options), inputs.source_name(options)
    basis = Basis.of(fit, forecast, list(quantiles), assumed, known, source)
    write_workbook(sheets := basis.sheets(), draft / WORKBOOK)
    for sheet, name in SHEETS.items():
        write_csv(sheets[sheet], draft / name)
    return basis


def _verdict(start: _Start, reach: Reach, options: Namespace) -> Verdict:
    """The verdict from the saved record, if that is of such a forecast; or else from a new test."""
    wanted, record = (options.level, reach.steps, unseen_in(start.fit.table)), start.record
    if record and not reach.ends_today and (record.level, record.horizon, record.unseen) == wanted:
        return Verdict.on(start.fit, record)
    test = options.level, reach, options.seed
    if not start.fit.table.domain.series:
        return Verdict.of(start.fit, *test)
    with inputs.executor(options) as executor:
        return Verdict.of(start.fit.on(executor), *test)


def _forecasts(start: _Start, options: Namespace) -> tuple[Horizon, dict[str, Forecast]]:
    """The horizon; and the forecast, any scenario's and any total, by their files' names."""
    fit, scenario = start.fit, start.scenario
    supposed = regressors.only(scenario.regressors, fit.regressor_names) if scenario else {}
    known = newest(supposed, start.known)
    horizon = (
        _default_horizon(start._replace(known=known))
        if options.horizon is None
        else options.horizon
    )
    settings = {"improvement": inputs.improvement(options), "random_seed": options.seed}
    forecast = partial(fit.forecast, horizon, from_last_reading=True, **settings)
    made = {FORECAST: forecast(regressors=known)}
    if scenario is not None:
        made[SCENARIO] = forecast(regressors=newest(known, supposed), given=scenario.curves)
    total = total_of(made[FORECAST])
    return horizon, made if total is None else made | {TOTAL_FILE: total}


def _default_horizon(start: _Start) -> Horizon:
    """The number of steps that the regressors cover, up to `HORIZON`; or the part of one.

    Past-only regressors never make it shorter than it was, or leave it without a whole step.
    """
    fit, known = start.fit, start.known
    rows = slice(len(fit.table) - 1, len(fit.table) + HORIZON)
    future = future_rows(fit.table, fit.calendar, rows, fit.regressor_names, known)
    steps = fit.steps_covered(future[1:])
    if drawn := [name for name in fit.uses.in_mean if name in fit.table.past_only]:
        future = future.with_regressors({k: np.zeros(len(future)) for k in drawn})
        wanted = max(steps, start.record.horizon if start.record else 0) or HORIZON
        steps = min(wanted, fit.steps_covered(future[1:]))
    used = replace(future[:2], regressors=regressors.only(future[:2].regressors, fit.uses.in_mean))
    return steps or time_covered(fit.table, used) or 1


def _fitted(options: Namespace, folder: Folder) -> _Start:
    table = inputs.curves(options)
    model, known = regressors.for_model(options, inputs.model_or_auto(options), table, ahead=True)
    table = with_past_only(as_table(table, known), options.past_only, options.archive)
    table = _with_issue(folder.with_earlier_archive(table), known)
    _check_options_suit(table, options)
    scenario = _scenario(options, table, list(known))
    is_several = bool(table.domain.series)
    is_chosen = isinstance(model, Auto) and not is_several
    folder.check(*_files(table, scenario is not None, is_several, is_chosen))
    fit = partial(
        fitted,
        inputs.forecaster(options, model, table),
        table,
        reach_of(table, options.horizon or 1).steps or 1,
    )
    sampling = inputs.sampling(options)
    if is_several:
        with inputs.executor(options) as executor:
            return _Start(fit(executor, folder.path / _UNFINISHED, **sampling), known, scenario)

    def start(**changes: Any) -> _Start:
        return _Start(fit(**sampling | changes), known, scenario, is_chosen)

    if sampling["sampler"] in ("nutpie", "pymc"):
        _write_quick_fit(start, options, folder)
    return start()


def _check_options_suit(table: Table, options: Namespace) -> None:
    if options.above and not has_days(table):
        raise InputError("--above is about each day's peak, and these curves are not days")
    if options.improvement is not None:
        check_yearly_rates(table.domain, table.times, table.values)


def _with_issue(table: Table, known: Known) -> Table:
    """The table whose archive has what this run was given of the regressors' future."""
    if table.past_only:  # a forecast for the rest of today must not pass as a reading
        table = table.unmeasured(table.past_only, cells_ahead(table))
    return table.with_issues(issued_now(table, known)) if known else table


def _write_quick_fit(start: Callable[..., _Start], options: Namespace, folder: Folder) -> None:
    """Results to read while NUTS runs. If only the approximation fails, NUTS goes ahead."""
    draws = Sampling.draws if options.draws is None else min(options.draws, Sampling.draws)
    try:
        with suppress_warnings():  # NUTS's fit repeats the warnings that apply to it
            _write(start(sampler="quick", draws=draws), options, folder, is_provisional=True)
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        warn(f"the quick fit failed ({error}), so there are no results until NUTS ends")
    else:
        say(
            f"Wrote a quick fit's forecast and report in {options.out}. NUTS will replace them; to "
            "keep them instead, press Ctrl-C."
        )


def _updated(options: Namespace, folder: Folder) -> _Start:
    changes = options.model, options.factors, options.transform, options.bounds, options.holidays
    if any(changes) or not options.screen:
        raise InputError(
            "a saved fit has its model; drop --model, --factors, --transform, --bounds, "
            "--holidays and --no-screen"
        )
    saved, future, contents = load_with_future(options.fit)
    if not all(saved.leaves_for(name) for name in saved.table.domain.by_series):
        raise InputError("the report needs a factor model, and this fit has none; pool it with one")
    _check_options_suit(saved.table, options)
    fit = saved
    names = fit.regressor_names
    new = inputs.later(options, fit)
    named = regressors.named(options, fit.table, names or None)
    if unused := [name for name in named if name not in names]:
        warn(f"the saved fit does not use {listing(map(repr, unused))}; to use it, drop --fit")
    if strange := [x for x in options.past_only if x not in fit.table.past_only]:
        raise InputError(
            f"the saved fit takes {strange[0]!r} otherwise; to change that, drop --fit"
        )
    fresh = regressors.only(newest(*(x.regressors for x in new), named), names)
    if any(later.curves is not None for later in new):  # the archive has those, as forecasts
        future = {name: x for name, x in future.items() if name not in saved.table.past_only}
    known = regressors.only(newest(future, fresh), names)
    scenario = _scenario(options, fit.table, names)
    folder.check(*_files(fit.table, scenario is not None, bool(fit.table.domain.series), False))
    for later in new:
        if later.curves is not None:
            fit = fit.update(
                later.curves, regressors=known, exposures=later.exposures, revise=options.revise
            )
    table = _with_issue(fit.table, regressors.only(fresh, fit.uses.in_mean))
    if options.archive:
        table = table.with_issues(read_archive(options.archive, table, fit.uses.in_mean))
    if table is not fit.table:
        with suppress_warnings():  # the update has given them
            fit = fit.given(table)
    if (renewed := _renewed(fit, options)).leaves != fit.leaves:
        return _Start(renewed, known, scenario)
    record, checks = TrackRecord.restored(contents), json.loads(contents.attrs.get(_CHECKS, "null"))
    try:
        record = (
            record.continued(saved, fit.table, options.seed) if record and record.horizon else None
        )
    except InputError:  # as when a regressor is lacking, which a new test will report
        record = None
    return _Start(fit, known, scenario, False, record, checks)


def _renewed(fit: Fitted, options: Namespace) -> Fitted:
    """The fit, with any part that is due for it fitted again."""
    settings = inputs.sampling(options)
    rng = np.random.default_rng(settings.pop("random_seed"))
    renewed = fit.renewed(Sampling.suiting(len(fit.table), **settings), rng)
    if renewed.leaves != fit.leaves:
        warn("since a refit was due, the model has been fitted again to all the curves")
    return renewed


def _scenario(options: Namespace, like: Table, names: list[str]) -> Later | None:
    if options.given is None:
        return None
    with within("--given"):
        scenario = read_any(options.given, like, names, **inputs.given_marks(options))
    if scenario.curves is None and not scenario.regressors:
        raise InputError("the scenario has no values")
    return scenario
