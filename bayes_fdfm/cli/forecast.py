"""``bayes-fdfm forecast``."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from bayes_fdfm.auto.search import Auto, Selection
from bayes_fdfm.cli import inputs
from bayes_fdfm.cli.forecast_report import forecast_report
from bayes_fdfm.data import limits
from bayes_fdfm.data.readers.reader import read_cells
from bayes_fdfm.errors import InputError, check_count, check_level
from bayes_fdfm.output import writable_folder, write_csv
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.future import steps_covered
from bayes_fdfm.storage import load

_FILES = ("fit.nc", "forecast.csv", "curve.png", "series.png")
_HORIZON = 12


def run(options: Namespace) -> None:
    if options.horizon is not None:
        check_count("--horizon", options.horizon, 1, limits.HORIZON)
    check_level(options.level)
    given = options.given and read_cells(options.given, options.dayfirst, options.decimal)
    out, fit, regressors, selection = (_fitted if options.fit is None else _loaded)(options)
    fit.save(out / "fit.nc")
    horizon = options.horizon or max(steps_covered(fit.batch, _HORIZON, regressors), 1)
    ahead = partial(fit.forecast, horizon, regressors=regressors, random_seed=options.seed)
    made = {"forecast.csv": ahead()} | (
        {} if given is None else {"scenario.csv": ahead(given=given)}
    )
    for name, forecast in made.items():
        write_csv(forecast.to_frame(options.level, options.simultaneous), out / name)
    report = forecast_report(
        fit, made["forecast.csv"], made.get("scenario.csv"), selection, options, out
    )
    report.finish(out, *dict.fromkeys([*_FILES, *made]), *["model.toml"] * (selection is not None))


def _fitted(options: Namespace) -> tuple[Path, Estimate, Any, Selection | None]:
    curves, model, selection = inputs.curves(options), inputs.model_or_search(options), None
    regressors = inputs.regressors(options, inputs.wanted(model), curves, ahead=True)
    out, sampling = writable_folder(options.out, (*_FILES, "report.html")), inputs.sampling(options)
    if isinstance(model, Auto):
        horizon = options.horizon or 1
        selection = model.select(
            curves, regressors, horizon, random_seed=options.seed, progressbar=not options.quiet
        )
        (model := selection.model).to_toml(out / "model.toml")
        regressors = regressors if model.mean.regressors else None
    return out, model.fit(curves, regressors=regressors, **sampling), regressors, selection


def _loaded(options: Namespace) -> tuple[Path, Estimate, Any, None]:
    if options.model or options.factors or options.transform:
        raise InputError("a saved fit has its model; drop --model, --factors and --transform")
    if not isinstance(fit := load(options.fit), Estimate):
        raise InputError(f"{options.fit!r} holds an ensemble, and the command takes a single fit")
    out = writable_folder(options.out, (*_FILES, "report.html"))
    new = inputs.curves(options) if options.file or options.example else None
    regressors = inputs.regressors(options, inputs.wanted(fit.model, fit.fitted_curves), new)
    return out, fit if new is None else fit.update(new, regressors=regressors), regressors, None
