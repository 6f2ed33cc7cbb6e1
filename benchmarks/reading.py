"""Ten years of quarter-hours, beside pandas: python benchmarks/reading.py"""

import tempfile
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

import bayes_fdfm as bf

FORMATS = {"ISO": "%Y-%m-%d %H:%M:%S", "day first": "%d.%m.%Y %H:%M", "offsets": "%Y-%m-%dT%H:%M%z"}


def main() -> None:
    times, rows = (
        pd.date_range("2010", "2020", freq="15min", tz="Europe/Berlin", inclusive="left"),
        {},
    )
    load = np.random.default_rng(0).uniform(3e4, 7e4, len(times)).round(2)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, pattern in FORMATS.items():
            path = Path(folder) / "load.csv"
            pd.DataFrame({"time": times.strftime(pattern), "load": load}).to_csv(path, index=False)
            theirs = partial(pd.read_csv, path, parse_dates=["time"], date_format=pattern)
            seconds = [
                min(timeit.repeat(f, number=1, repeat=3))
                for f in (partial(bf.read_curves, path), theirs)
            ]
            rows[name] = {
                "ours": seconds[0],
                "pandas": seconds[1],
                "ratio": seconds[0] / seconds[1],
            }
    show(f"{len(times):,} rows, in seconds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
