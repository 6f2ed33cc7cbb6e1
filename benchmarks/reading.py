"""Long files of quarter-hours, beside pandas: python benchmarks/reading.py [PART ...]"""

import tempfile
import timeit
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from common import run_parts, show

import bayes_fdfm as bf

FORMATS = {"ISO": "%Y-%m-%d %H:%M:%S", "day first": "%d.%m.%Y %H:%M", "offsets": "%Y-%m-%dT%H:%M%z"}


@contextmanager
def written(years: int, pattern: str, zone: str | None) -> Iterator[Path]:
    times = pd.date_range("2010", f"{2010 + years}", freq="15min", tz=zone, inclusive="left")
    load = np.random.default_rng(0).uniform(3e4, 7e4, len(times)).round(2)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "load.csv"
        pd.DataFrame({"time": times.strftime(pattern), "load": load}).to_csv(path, index=False)
        yield path


def seconds(read: partial) -> float:
    return min(timeit.repeat(read, number=1, repeat=5))


def ten_years() -> None:
    rows = {}
    for name, pattern in FORMATS.items():
        with written(10, pattern, "Europe/Berlin") as path:
            theirs = partial(pd.read_csv, path, parse_dates=["time"])
            rows[name] = {
                "ours": seconds(partial(bf.read_curves, path)),
                "pandas": seconds(partial(theirs, date_format=pattern)),
                "pandas, left to guess": seconds(partial(theirs, dayfirst=name == "day first")),
            }
    table = pd.DataFrame(rows).T
    show("Ten years, in seconds", table.assign(ratio=table["ours"] / table["pandas"]))


def growth() -> None:
    """The memory is the peak of Python's and NumPy's, and the peak so far of Arrow's."""
    rows = {}
    for years in (10, 100):
        with written(years, FORMATS["ISO"], None) as path:
            taken = seconds(partial(bf.read_curves, path))
            tracemalloc.start()
            bf.read_curves(path)
            peak = tracemalloc.get_traced_memory()[1] + pa.default_memory_pool().max_memory()
            tracemalloc.stop()
        rows[years] = {"seconds": taken, "MB": peak / 1e6}
    table = pd.DataFrame(rows)
    show("By years", table.assign(ratio=table[100] / table[10]))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (growth, ten_years)})
