"""The command's options. Nothing heavy is imported here, so that help is instant."""

import argparse
import re
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

from bayes_fdfm.inference.options import DRAWS_FOR_MANY, SAMPLERS, SHORT_WARM_UP, Sampling
from bayes_fdfm.version import __version__

FORECAST_FILES = ("forecast.csv", "fit.nc", "curve.png", "series.png")
HORIZON = 12

RIVALS = [
    "rw",
    "rw-drift",
    "mean",
    "em",
    "svd",
    "pca",
    "autocovariance",
    "nelson-siegel",
    "lee-carter",
    "poisson-lee-carter",
    "cbd",
    "li-lee",
]
_FACTORS = "how many; with neither this nor --model, the whole model is chosen for you"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see --help\n")


class _Numbers(argparse.Action):
    """Whole numbers given as ``1 2 3``, ``1,2,3`` or ``1-3``."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option: str | None = None,
    ) -> None:
        numbers: list[int] = []
        for item in ",".join(values).split(","):
            first, _, last = item.partition("-")
            if not (first.isdecimal() and (last or first).isdecimal() and len(last) < 6):
                parser.error(f"{option} takes whole numbers such as 1 2 3 or 1-3, not {item!r}")
            numbers += range(int(first), int(last or first) + 1)
        setattr(namespace, self.dest, numbers)


class _Probabilities(argparse.Action):
    """Numbers from 0 to 1, given as ``0.1 0.9`` or ``0.1,0.9``."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option: str | None = None,
    ) -> None:
        items = ",".join(_before_files(values, namespace)).split(",")
        for item in items:
            if not re.fullmatch(r"0?\.\d+|[01](\.0*)?", item):
                parser.error(f"{option} takes numbers from 0 to 1, such as 0.1 0.9, not {item!r}")
        setattr(namespace, self.dest, [float(item) for item in items])


class _Columns(argparse.Action):
    """One name, or a list."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option: str | None = None,
    ) -> None:
        names = _before_files(values, namespace)
        setattr(namespace, self.dest, names[0] if len(names) == 1 else names)


def _before_files(values: list[str], namespace: argparse.Namespace) -> list[str]:
    """An option's own values. Any files that follow them are the command's."""
    first, *rest = values
    own = [first, *takewhile(lambda item: not Path(item).is_file(), rest)]
    namespace.file = [*namespace.file, *values[len(own) :]]
    return own


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    root = _Parser(prog="bayes-fdfm", description="Forecast a time series of curves, with bands.")
    root.add_argument("--version", action="version", version=f"bayes-fdfm {__version__}")
    commands = root.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        sub.add_argument(
            "file",
            nargs="*",
            action="extend",
            default=[],
            metavar="FILE",
            help="a table of curves, or several to join",
        )
        sub.add_argument("--example", metavar="NAME", help="bundled data: electricity or el_nino")
        sub.add_argument(
            "--out", default="out", metavar="DIR", help="where to write (default: out)"
        )
        sub.add_argument(
            "--transform",
            choices=["log", "sqrt", "asinh", "logit", "none"],
            help="the scale to model on",
        )
        sub.add_argument("--seed", type=int, default=0, help="for random numbers (default: 0)")
        return sub

    forecast = command("forecast", "fit a model and forecast the next curves")
    forecast.add_argument("--factors", type=int, metavar="K", help=_FACTORS)
    forecast.add_argument(
        "--horizon",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
        help=f"curves ahead, after any rest of today (default: {HORIZON}, or as far as the "
        "regressors go); or a length of time, such as 36h",
    )
    forecast.add_argument("--given", metavar="FILE", help="a scenario: some future values")
    forecast.add_argument("--simultaneous", action="store_true", help="bands for whole curves")
    forecast.add_argument(
        "--quantiles",
        nargs="+",
        action=_Probabilities,
        default=[],
        metavar="Q",
        help="further columns for the forecast's files, such as 0.1 0.9",
    )
    forecast.add_argument(
        "--above",
        action="append",
        type=float,
        default=[],
        metavar="LEVEL",
        help="give the chance that each day's peak passes it; may be repeated",
    )
    forecast.add_argument(
        "--improvement", type=float, metavar="RATE", help="of mortality in the long run, as 0.015"
    )
    forecast.add_argument(
        "--convergence", type=float, metavar="YEARS", help="until that is reached (default: 20)"
    )
    forecast.add_argument("--fit", metavar="FIT.nc", help="use a saved fit; FILE adds new rows")
    forecast.add_argument("--revise", action="store_true", help="FILE may correct the fit's values")

    compare = command("compare", "choose the number of factors")
    numbers: dict[str, Any] = {"nargs": "+", "action": _Numbers}
    compare.add_argument("--factors", **numbers, metavar="K", help="those to try (default: 1-4)")
    compare.add_argument(
        "--tolerance",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="a gain in CRPS that is too small to be worth more factors (default: 0.01)",
    )

    explore = command("explore", "describe the data and suggest a model, in seconds")
    explore.add_argument(
        "--factors", type=int, metavar="K", help="in place of the suggested number"
    )

    backtest = command("backtest", "score past forecasts against other methods'")
    backtest.add_argument("--factors", type=int, metavar="K", help=_FACTORS)
    backtest.add_argument("--window", type=int, help="periods in each fit (default: two thirds)")
    backtest.add_argument("--horizons", **numbers, default=[1], metavar="H", help="(default: 1)")
    backtest.add_argument(
        "--at", metavar="HH:MM", help="forecast at this time of each day, and test its rest too"
    )
    backtest.add_argument("--expanding", action="store_true", help="fit on all the past")
    backtest.add_argument("--origins", type=int, metavar="N", help="use only the latest N origins")
    backtest.add_argument("--refit-every", type=int, default=12, metavar="N", help="(default: 12)")
    backtest.add_argument(
        "--against",
        nargs="+",
        choices=RIVALS,
        metavar="METHOD",
        help="the first is the baseline (default: rw em, or rw for several series); any of "
        + ", ".join(RIVALS),
    )

    for sub in (forecast, backtest):
        sub.add_argument("--level", type=float, default=0.9, help="of the bands (default: 0.9)")
        sub.add_argument("--max-seconds", type=float, metavar="S", help="for choosing the model")
        sub.add_argument(
            "--common", action="store_true", help="several series follow a common curve"
        )
        sub.add_argument(
            "--past-only",
            action="extend",
            type=lambda text: text.split(","),
            default=[],
            metavar="NAMES",
            help="regressors that are not known in advance, such as temperature,wind",
        )
        sub.add_argument(
            "--archive", metavar="FILE", help="forecasts of regressors, with the column 'issued'"
        )
    for sub in (forecast, compare, backtest):
        where = sub.add_mutually_exclusive_group()
        where.add_argument(
            "--jobs", type=int, default=1, metavar="N", help="processes (default: 1)"
        )
        where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    for sub in (forecast, compare, backtest):
        _add_model(sub.add_argument_group("model and sampler"))
    for sub in (forecast, compare, explore, backtest):
        _add_reading(sub.add_argument_group("reading the file"))
    return root


def _add_model(group: Any) -> None:
    group.add_argument(
        "--model", metavar="NAME_OR_FILE", help="a ready model, a TOML file, or default"
    )
    group.add_argument(
        "--exposures", metavar="FILE_OR_COLUMN", help="makes the values counts, such as deaths"
    )
    group.add_argument(
        "--regressors", metavar="FILE_OR_COLUMNS", help="a file, columns beside the series, or none"
    )
    group.add_argument("--holidays", metavar="COUNTRY", help="such as DE or US-TX")
    group.add_argument(
        "--bounds",
        nargs="+",
        metavar="LIMIT",
        help="the least and most possible values, such as 0 1 or 0 none; or just none",
    )
    group.add_argument(
        "--no-screen",
        dest="screen",
        action="store_false",
        help="keep gap codes, stuck readings and wild values, which are otherwise set aside",
    )
    draws = f"{Sampling.draws}; {DRAWS_FOR_MANY} for a large table"
    group.add_argument("--draws", type=int, help=f"in each chain (default: {draws})")
    tune = f"{SHORT_WARM_UP['tune']}; {Sampling.tune} for pymc"
    group.add_argument("--tune", type=int, help=f"warm-up steps (default: {tune})")
    group.add_argument("--chains", type=int, help="(default: 4)")
    group.add_argument(
        "--target-accept", type=float, default=0.85, metavar="P", help="(default: 0.85)"
    )
    how = group.add_mutually_exclusive_group()
    how.add_argument(
        "--sampler", choices=SAMPLERS, help="(default: auto for forecast, or else nutpie)"
    )
    how.add_argument(
        "--exact", dest="sampler", action="store_const", const="nutpie", help="fit by NUTS"
    )
    how.add_argument(
        "--quick",
        dest="sampler",
        action="store_const",
        const="quick",
        help="approximate, in seconds",
    )
    group.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_reading(group: Any) -> None:
    group.add_argument("--time", metavar="COLUMN", help="the column of the times")
    group.add_argument(
        "--position",
        nargs="+",
        action=_Columns,
        metavar="COLUMN",
        help="the column of a long table's positions, or the two of a surface's",
    )
    group.add_argument(
        "--value",
        nargs="+",
        action=_Columns,
        metavar="COLUMN",
        help="the column of a long table's values, or of each series to cut",
    )
    group.add_argument(
        "--by", nargs="+", action=_Columns, metavar="COLUMN", help="those that tell series apart"
    )
    group.add_argument("--period", choices=["day", "week", "year"], help="cut a series into these")
    group.add_argument(
        "--where", nargs="+", default=[], metavar="COLUMN=VALUE", help="keep these rows"
    )
    group.add_argument("--columns", nargs="+", metavar="COLUMN", help="keep only these")
    group.add_argument("--grid", nargs="+", metavar="POSITION", help="of each column, or 'names'")
    group.add_argument(
        "--units", help="of bare positions: months or years to maturity, age, minutes, or any word"
    )
    group.add_argument("--start", metavar="TIME", help="the first time to keep")
    group.add_argument("--end", metavar="TIME", help="the last time to keep")
    group.add_argument(
        "--transpose", action=argparse.BooleanOptionalAction, help="columns are curves"
    )
    group.add_argument(
        "--amounts",
        action=argparse.BooleanOptionalAction,
        help="the values add up over time, which matters if the readings' spacing changes",
    )
    order = group.add_mutually_exclusive_group()
    order.add_argument("--dayfirst", action="store_const", const=True, help="01/02 is in February")
    order.add_argument(
        "--monthfirst",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="01/02 is in January",
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--missing", nargs="*", metavar="MARK", help="further marks of a gap")
    group.add_argument(
        "--calendar",
        choices=["infer", "rows"],
        default="infer",
        help="rows: ignore the dates' spacing",
    )
    group.add_argument("--encoding", help="of a text file")
    group.add_argument("--sheet", help="of a workbook")
