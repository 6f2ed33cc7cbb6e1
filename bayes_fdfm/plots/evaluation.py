"""Pictures of comparisons and backtests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from bayes_fdfm.errors import check_choice, steps_ahead
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Backtest, Comparison
from bayes_fdfm.table.labelled import position_dims


def comparison(result: Comparison, ax: Axes | None = None, *, score: str = "elpd") -> Axes:
    """Each fit's distance from the best "elpd" or "crps", with two standard errors."""
    table = result.table
    check_choice("score", score, [name for name in ("elpd", "crps") if name in table])
    if score == "crps":
        ax = style.axes(ax, "Error of one-step forecasts", "CRPS above the lowest, % (± 2 s.e.)")
        _distances(ax, 100 * table["crps_diff"], 100 * table["crps_se"])
        _mark(ax, 100 * table["crps_diff"], result.recommended, "recommended")
        ax.set_yscale("symlog", linthresh=5)
    else:
        ax = style.axes(ax, "Predictive score against the top one", "elpd difference (± 2 s.e.)")
        _distances(ax, -table["elpd_diff"], table["diff_se"])
        _mark(ax, -table["elpd_diff"], result.best, "best")
        ax.set_yscale("symlog", linthresh=10)  # too few factors can cost thousands
        ax.set_ylim(top=max(5, 1.2 * (2 * table["diff_se"] - table["elpd_diff"]).max()))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    return style.legend(ax)


def _distances(ax: Axes, distances: pd.Series, errors: pd.Series) -> None:
    x = np.arange(len(distances))
    ax.errorbar(x, distances, 2 * errors, fmt="o", color=style.colour(0))
    ax.axhline(0, color=style.GREY, lw=0.6)
    ax.set_xticks(x, map(style.plain, distances.index))
    ax.set_xlabel("number of factors" if distances.index.name == "K" else "model")


def _mark(ax: Axes, distances: pd.Series, chosen: Any, label: str) -> None:
    x = distances.index.get_loc(chosen)
    ax.plot(x, distances.to_numpy()[x], "o", ms=13, mfc="none", color=style.colour(1), label=label)


def backtest(
    result: Backtest, score: str = "rmse", horizon: int | None = None, ax: Axes | None = None
) -> Axes:
    """One score along the grid for each model; by default at the shortest horizon."""
    scores = result.scores
    horizons = result.scores.indexes["horizon"]
    check_choice("score", score, [name for name in scores if position_dims(scores[name])])
    horizon = horizons[0] if horizon is None else horizon
    check_choice("horizon", horizon, horizons)
    name = score.upper() if score in ("rmse", "mae", "crps") else score.replace("_", " ")
    ax = style.axes(ax, f"{name[0].upper()}{name[1:]}, {steps_ahead(horizon)}", name)
    x, by_model = style.across(ax.xaxis, scores[score].sel(horizon=horizon))
    for i, model in enumerate(scores.indexes["model"]):
        values = by_model.sel(model=model)
        if values.notnull().any():
            ax.plot(x, values, color=style.colour(i), label=style.plain(model))
    if score == "coverage":
        ax.axhline(result.level, color=style.GREY, ls="--", label="promised")
    return style.legend(ax)
