"""``bayes-fdfm backtest``."""

from argparse import Namespace
from collections.abc import Iterator

from bayes_fdfm import classical, plots
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.cli import inputs, regressors
from bayes_fdfm.cli.folder import Folder
from bayes_fdfm.defaults import prepared
from bayes_fdfm.errors import InputError, compared, counted, steps_ahead
from bayes_fdfm.evaluation.backtest import Backtest, backtest
from bayes_fdfm.evaluation.methods import Method
from bayes_fdfm.model import FDFM
from bayes_fdfm.output import write_csv
from bayes_fdfm.report.page import Report
from bayes_fdfm.specification import AUTO
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.labelled import position_dims
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import describe

_FILES = ("scores.csv",)


def run(options: Namespace, folder: Folder) -> None:
    curves = inputs.curves(options)
    is_several = bool(curves.domain.series)
    first, *_ = apart(curves).values()
    specified, known = regressors.for_model(options, inputs.model_or_auto(options), curves)
    model = inputs.forecaster(options, specified, curves)
    plain = specified if isinstance(specified, FDFM) else _plain(first, options)
    if plain.transform == AUTO:  # the rivals get the scale that the model starts with
        first_window = first[: options.window or 2 * len(first) // 3]
        plain = prepared(plain, first_window)[0]
    against = options.against or (["rw"] if is_several else ["rw", "em"])
    if "li-lee" in against and not is_several:
        raise InputError("li-lee needs several series; name them with --by")
    folder.check(*_FILES)
    rivals = _rivals(plain)
    with inputs.executor(options) as executor:
        result = backtest(
            curves,
            {"fdfm": model} | {name: rivals[name] for name in against},
            options.window,
            options.horizons,
            at=options.at,
            expanding=options.expanding,
            n_origins=options.origins,
            refit_every=options.refit_every,
            level=options.level,
            baseline=against[0],
            regressors=known,
            past_only=options.past_only,
            archive=options.archive,
            checkpoint=folder.path / "checkpoint",
            executor=executor,
            **inputs.sampling(options),
        )
    dims = [*([SERIES] if is_several else []), "model", "horizon", *position_dims(result.scores)]
    scores = result.scores.to_dataframe(dims)

    shown = result
    about = []
    if is_several:  # the last is the total, if there is one
        name = result.forecasts.indexes[SERIES][-1]
        shown = result.sel(series=name)
        about = [f"These figures and the pictures are for {name}. The table has every series."]
    findings = [*_findings(shown), *about, *result.known, *result.notes]
    report = Report(f"Backtest of {inputs.source_name(options)}", findings)
    report.section(
        "Scores",
        f"Forecasts were made at {counted(result.forecasts.sizes['origin'], 'time')}, each from "
        "earlier curves only. Lower is better for the root mean squared error (rmse), the mean "
        "absolute error (mae), the continuous ranked probability score (crps) and the interval "
        f"score. Skill is the share of the rmse of {result.baseline} that a method saves. Where "
        "dm_pvalue is below 0.05, that is unlikely to be chance.",
        [] if is_several else [f"There are {describe(curves)}"],
    )
    report.table(result.table())
    for horizon in result.forecasts.indexes["horizon"]:
        for score in ("rmse", "coverage"):
            report.figure(plots.backtest, shown, score, horizon)
    if len(result.failures):
        report.section("Failures", "These forecasts could not be made, and are left out.")
        report.table(result.failures)
    if isinstance(model, FDFM):
        report.code(model.to_toml())
    with folder.draft() as draft:
        write_csv(scores[scores["n"] > 0].reset_index(), draft / "scores.csv")
        report.write(draft)
    report.announce(folder.path, *_FILES)


def _plain(curves: Table, options: Namespace) -> FDFM:
    """The model whose settings the rivals share, when `Auto` chooses ours."""
    loadings = Profile(curves, None).loadings
    return FDFM(
        min(3, max(len(curves.domain) - 1, 1)), loadings, transform=inputs.transform(options)
    )


def _rivals(model: FDFM) -> dict[str, Method]:
    K = model.n_factors
    transform = model.transform
    season = next(iter(model.mean.cycles), None)
    return {
        "rw": classical.RandomWalk(transform=transform),
        "rw-drift": classical.RandomWalk(drift=True, transform=transform),
        "mean": classical.Mean(season, transform=transform),
        "em": classical.EM(model.em_form()),
        "svd": classical.SVD(K, season=season, transform=transform),
        "pca": classical.FunctionalPCA(K, transform=transform),
        "autocovariance": classical.CumulativeAutocovariance(transform=transform),
        "nelson-siegel": classical.DynamicNelsonSiegel(transform=transform),
        "lee-carter": classical.LeeCarter(transform=transform),
        "poisson-lee-carter": classical.PoissonLeeCarter(),
        "cbd": classical.CairnsBlakeDowd(),
        "li-lee": classical.LiLee(),
    }


def _findings(result: Backtest) -> Iterator[str]:
    for horizon, row in result.table().loc["fdfm"].dropna(subset="rmse").iterrows():
        chance = "which is more than chance" if row["dm_pvalue"] < 0.05 else "which could be chance"
        yield (
            f"{steps_ahead(horizon).capitalize()}, the model's errors were "
            f"{compared(1 - row['skill'])} those of {result.baseline}, "
            f"{chance}. Its {100 * result.level:g}% bands held {row['coverage']:.0%} of the values."
        )
        if "peak_coverage" in row:
            yield (
                f"Those of the day's peak held {row['peak_coverage']:.0%}, and its likeliest time "
                f"was right on {row['peak_on_time']:.0%} of the days."
            )
