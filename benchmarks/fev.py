"""Five tasks of fev-bench (Shchur et al. 2025): their data, their scores and published figures."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from common import DECILES, before_test, data_path, hourly, market
from scipy.stats import norm

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array


class Task(NamedTuple):
    """The test is the last blocks of so many days. Each is forecast from all before it."""

    file: str
    days: int
    n_blocks: int
    score: str


TASKS = {
    "epf_np": Task("epf_NP", 1, 20, "SQL"),
    "epf_pjm": Task("epf_PJM", 1, 20, "SQL"),
    "epf_de": Task("epf_DE", 1, 20, "SQL"),
    "ercot_1H": Task("load_ercot_zones", 7, 20, "WQL"),
    "M_DENSE_1H": Task("traffic_madrid", 7, 10, "SQL"),
}


def series_of(task: Task) -> list[xr.DataArray]:
    """Each as daily curves, with what is known ahead."""
    if task.file.startswith("epf"):
        found = [as_array(as_table(*market(task.file)))]
    else:
        table = hourly(task.file).drop(columns="total", errors="ignore")
        found = [bf.read_curves(table[name]) for name in table]
    return [before_test(curves, task.days * task.n_blocks) for curves in found]


def origins(task: Task, curves: xr.DataArray) -> range:
    return range(len(curves) - task.days * task.n_blocks, len(curves), task.days)


def seasonal_naive(task: Task, curves: xr.DataArray) -> np.ndarray:
    """(block, decile, day, hour), as fev-bench makes it."""
    blocks = []
    for origin in origins(task, curves):
        past = pd.Series(curves.to_numpy()[:origin].ravel()).ffill().to_numpy()[-1000:]
        sd = np.sqrt(np.mean((past[24:] - past[:-24]) ** 2) * np.arange(1, task.days + 1))
        blocks.append(past[-24:] + np.outer(norm.ppf(DECILES), sd)[..., None])
    return np.array(blocks)


def scores(task: Task, series: list[xr.DataArray], deciles: np.ndarray) -> dict[str, float]:
    """From deciles (series, block, decile, day, hour)."""
    n_tested = task.days * task.n_blocks
    values = np.array([curves.to_numpy() for curves in series])
    outcome = values[:, -n_tested:].reshape(len(series), task.n_blocks, 1, task.days, 24)
    misses = outcome - deciles
    levels = DECILES[:, None, None]
    losses = np.nanmean(2 * np.maximum(levels * misses, (levels - 1) * misses), axis=(2, 3, 4))
    changes = np.abs(np.diff(values, axis=1))
    scales = [np.nanmean(changes[:, : t - 1], axis=(1, 2)) for t in origins(task, series[0])]
    is_held = (misses[:, :, 0] >= 0) & (misses[:, :, -1] <= 0)
    losses_by_name = {
        "SQL": np.mean(losses / np.transpose(scales)),
        "WQL": np.mean(losses.mean(axis=0) / np.nanmean(np.abs(outcome), axis=(0, 2, 3, 4))),
    }
    return {
        "loss": losses_by_name[task.score],
        "80% cover": is_held[~np.isnan(outcome[:, :, 0])].mean(),
    }


def published(name: str, model: str) -> float:
    table = pd.read_csv(data_path("related/published_fev_bench.csv"), index_col=["task", "model"])
    return table.loc[(name, model), TASKS[name].score]
