"""``bayes-fdfm forecast``."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.search import Auto
from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.cli import groups, inputs, regressors
from bayes_fdfm.cli.arguments import FORECAST_FILES, HORIZON
from bayes_fdfm.cli.folder import FIT, Folder
from bayes_fdfm.cli.regressors import Known
from bayes_fdfm.data import limits, several
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.readers.later import Later, read_later
from bayes_fdfm.data.regressors import with_regressors
from bayes_fdfm.errors import InputError, check_count, check_level, listing, warn, within
from bayes_fdfm.evaluation.record import reserved_for_a_record
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.notes import gathering
from bayes_fdfm.output import write_csv
from bayes_fdfm.prediction.future import steps_covered
from bayes_fdfm.progress import say, waiting
from bayes_fdfm.report.forecast import forecast_report
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.pooled import EnsembleFit, members_of, used_regressors
from bayes_fdfm.storage import load, load_future, save_with_future


class _Start(NamedTuple):
    """What the forecast is made from."""

    fit: Estimate | EnsembleFit
    known: Known
    scenario: Later | None
    selection: Selection | None = None


def run(options: Namespace, folder: Folder) -> None:
    if options.horizon is not None:
        check_count("--horizon", options.horizon, 1, limits.HORIZON)
    check_level(options.level)
    subject = inputs.curves(options) if options.fit is None else _saved_fit(options)
    if isinstance(subject, GroupFit):
        groups.update_and_forecast(options, folder, subject)
    elif not isinstance(subject, xr.DataArray):
        _finish(_updated(options, folder, subject), options, folder)
    elif several.is_several(subject):
        groups.fit_and_forecast(options, folder, subject)
    else:
        _finish(_fitted(options, folder, subject), options, folder)


def _finish(start: _Start, options: Namespace, folder: Folder) -> None:
    written = _files(start.scenario, start.selection is not None)
    _write(start, options, folder).announce(folder.path, *written)


def _files(scenario: Later | None, is_searched: bool) -> list[str]:
    others = {"scenario.csv": scenario is not None, "model.toml": is_searched}
    return [*FORECAST_FILES, *(name for name, is_written in others.items() if is_written)]


def _write(
    start: _Start, options: Namespace, folder: Folder, is_provisional: bool = False
) -> Report:
    """Write all the files, or none."""
    fit = start.fit
    known = regressors.only(start.known, used_regressors(fit))
    with waiting("Making the report", not options.quiet), folder.draft(fit.curves) as draft:
        save_with_future(fit, known, draft / FIT)
        if start.selection is not None:
            start.selection.model.to_toml(draft / "model.toml")
        made = _forecasts(start._replace(known=known), options)
        tables = {name: inputs.table(forecast, options) for name, forecast in made.items()}
        for name, table in tables.items():
            write_csv(table, draft / name)
        report = forecast_report(
            fit,
            made["forecast.csv"],
            made.get("scenario.csv"),
            start.selection,
            table=tables["forecast.csv"],
            source=inputs.source_name(options),
            level=options.level,
            seed=options.seed,
            out=draft,
            is_provisional=is_provisional,
        )
        report.write(draft)
    return report


def _forecasts(start: _Start, options: Namespace) -> dict[str, Forecast]:
    """The plain forecast and any scenario's, by the names of their files."""
    fit = start.fit
    scenario = start.scenario
    supposed = regressors.only(scenario.regressors, used_regressors(fit)) if scenario else {}
    known = regressors.latest(supposed, start.known)
    horizon = options.horizon or _default_horizon(fit, known)
    made = {"forecast.csv": fit.forecast(horizon, regressors=known, random_seed=options.seed)}
    if scenario is not None:
        made["scenario.csv"] = fit.forecast(
            horizon,
            regressors=regressors.latest(known, supposed),
            given=scenario.curves,
            random_seed=options.seed,
        )
    return made


def _default_horizon(fit: Estimate | EnsembleFit, known: Known) -> int:
    """As far as the regressors reach, up to `HORIZON`."""
    covered = min(steps_covered(member.batch, HORIZON, known) for member in members_of(fit))
    return max(covered, 1)


def _fitted(options: Namespace, folder: Folder, curves: xr.DataArray) -> _Start:
    selection = None
    model, known = regressors.for_model(
        options, inputs.model_or_search(options), curves, ahead=True
    )
    scenario = _scenario(options, with_regressors(curves, known), list(known))
    folder.check(*_files(scenario, isinstance(model, Auto)))
    if isinstance(model, Auto):
        selection = model.select(
            curves,
            known,
            options.horizon or 1,
            reserve=reserved_for_a_record(int(observed_rows(curves).sum())),
            random_seed=options.seed,
            progressbar=not options.quiet,
        )
        chosen = _pooled_if_it_gains(selection)
        known = regressors.only(known, chosen.uses(with_regressors(curves, known)))
    else:
        chosen = model

    def start(**changes: Any) -> _Start:
        fit = chosen.fit(curves, regressors=known, **inputs.sampling(options) | changes)
        return _Start(fit, known, scenario, selection)

    if options.sampler != "quick":
        _write_quick_fit(start, options, folder)
    return start()


def _pooled_if_it_gains(selection: Selection) -> FDFM | Ensemble:
    ensemble = selection.ensemble
    return ensemble if len(ensemble.members) > 1 else selection.model


def _write_quick_fit(start: Callable[..., _Start], options: Namespace, folder: Folder) -> None:
    """Results to read while NUTS runs. If only the approximation fails, NUTS goes ahead."""
    draws = Sampling.draws if options.draws is None else min(options.draws, Sampling.draws)
    try:
        with gathering([]):  # NUTS's fit repeats the warnings that apply to it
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


def _saved_fit(options: Namespace) -> Estimate | EnsembleFit | GroupFit:
    named = options.model, options.factors, options.transform, options.bounds, options.holidays
    if any(named) or not options.screen:
        raise InputError(
            "a saved fit has its model; drop --model, --factors, --transform, --bounds, "
            "--holidays and --no-screen"
        )
    return load(options.fit)


def _updated(options: Namespace, folder: Folder, fit: Estimate | EnsembleFit) -> _Start:
    names = used_regressors(fit)
    new = inputs.later(options, fit.curves, names)
    named = regressors.named(options, fit.curves, names or None)
    if unused := [name for name in named if name not in names]:
        warn(f"the saved fit does not use {listing(map(repr, unused))}; to use it, drop --fit")
    known = regressors.latest(load_future(options.fit), new.regressors, named)
    known = regressors.only(known, names)
    scenario = _scenario(options, fit.curves, names)
    folder.check(*_files(scenario, False))
    if new.curves is not None:
        fit = fit.update(new.curves, regressors=known, revise=options.revise)
    return _Start(fit, known, scenario)


def _scenario(options: Namespace, like: xr.DataArray, names: list[str]) -> Later | None:
    if options.given is None:
        return None
    with within("--given"):
        scenario = read_later(options.given, like, names, **inputs.given_marks(options))
    if scenario.curves is None and not scenario.regressors:
        raise InputError("the scenario has no values")
    return scenario
