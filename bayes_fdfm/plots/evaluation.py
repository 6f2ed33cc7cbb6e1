"""Pictures of comparisons and backtests."""

import numpy as np
from matplotlib.axes import Axes

from bayes_fdfm.errors import check_choice
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Backtest, Comparison


def comparison(result: Comparison, ax: Axes | None = None) -> Axes:
    """Each fit's distance below the top score, with two standard errors."""
    ax = style.axes(ax, "Predictive score against the top one", "elpd difference (± 2 s.e.)")
    table = result.table
    x = np.arange(len(result.table))
    best = table.index.get_loc(result.best)
    ax.errorbar(x, -table["elpd_diff"], 2 * table["diff_se"], fmt="o", color=style.colour(0))
    marked = -table["elpd_diff"].to_numpy()[best]
    ax.plot(best, marked, "o", ms=13, mfc="none", color=style.colour(1), label="chosen")
    ax.axhline(0, color=style.GREY, lw=0.6)
    ax.set_yscale("symlog", linthresh=10)  # too few factors can cost thousands
    ax.set_ylim(top=max(5, 1.2 * (2 * table["diff_se"] - table["elpd_diff"]).max()))
    ax.set_xticks(x, map(style.plain, table.index))
    ax.set_xlabel("number of factors" if table.index.name == "K" else "model")
    return style.legend(ax)


def backtest(
    result: Backtest, score: str = "rmse", horizon: int | None = None, ax: Axes | None = None
) -> Axes:
    """One score along the grid for each model; by default at the shortest horizon."""
    scores = result.scores
    horizons = result.scores.indexes["horizon"]
    check_choice("score", score, [name for name in scores if "grid" in scores[name].dims])
    horizon = horizons[0] if horizon is None else horizon
    check_choice("horizon", horizon, horizons)
    name = score.upper() if score in ("rmse", "mae", "crps") else score.replace("_", " ")
    ax = style.axes(ax, f"{name[0].upper()}{name[1:]}, {horizon} step(s) ahead", name)
    x = style.along_grid(ax.xaxis, scores)
    for i, model in enumerate(scores.indexes["model"]):
        values = scores[score].sel(model=model, horizon=horizon)
        if values.notnull().any():
            ax.plot(x, values, color=style.colour(i), label=style.plain(model))
    if score == "coverage":
        ax.axhline(result.level, color=style.GREY, ls="--", label="promised")
    return style.legend(ax)
