"""What the benchmark scripts share."""

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import bayes_fdfm as bf


def data_path(name: str) -> Path:
    """A file in the folder of real data that docs/validation.md describes."""
    if "BAYES_FDFM_DATA" not in os.environ:
        sys.exit("set BAYES_FDFM_DATA to the folder of real data; see docs/validation.md")
    return Path(os.environ["BAYES_FDFM_DATA"]) / name


def read(name: str, **options: Any) -> xr.DataArray:
    return bf.read_curves(data_path(f"{name}.csv"), **options)


def diebold_li() -> xr.DataArray:
    """The sample of the papers: 1985 to 2000, without the 1-month yield."""
    return read("diebold_li", start=1985)[:, 1:]


def show(title: str, table: pd.DataFrame | pd.Series | dict[str, Any]) -> None:
    table = pd.Series(table, dtype=object) if isinstance(table, dict) else table
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def run_parts(parts: dict[str, Any]) -> None:
    """Run the parts named on the command line, or all of them."""
    for name in sys.argv[1:] or parts:
        if name not in parts:
            sys.exit(f"no part is called {name!r}; choose from {', '.join(parts)}")
        parts[name]()
