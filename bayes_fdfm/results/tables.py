"""A forecast's arrays as long tables."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.timestamps import timestamps
from bayes_fdfm.errors import InputError


def by_cell(columns: xr.Dataset) -> pd.DataFrame:
    """From arrays (time, grid), a row for each cell."""
    return columns.to_dataframe(["time", "grid"]).reset_index()


def by_reading(columns: xr.Dataset) -> pd.DataFrame:
    """The same with each position's ``label``, and a ``timestamp`` if a series was cut."""
    table = by_cell(columns)
    domain = domain_of(columns)
    table["label"] = np.tile(np.array(domain.headers(), object), columns.sizes["time"])
    if (readings := timestamps(columns["mean"])) is None:
        return table
    cells = readings["row"] * len(domain.grid) + readings["column"]
    return table.iloc[cells].reset_index(drop=True).assign(timestamp=readings["timestamp"])


def identified(table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """The ``unique_id`` and ``ds`` of each row of a table that is `by_reading`."""
    series = table.get(SERIES)
    if "timestamp" in table:
        whole = str(name or "value") if series is None else series
        return pd.DataFrame({"unique_id": whole, "ds": table["timestamp"]})
    labels = table["label"] if series is None else series + "/" + table["label"]
    return pd.DataFrame({"unique_id": labels, "ds": table["time"]})


def quantile_columns(quantiles: xr.DataArray) -> dict[str, xr.DataArray]:
    """By names such as ``q0.1``."""
    levels = quantiles["quantile"].to_numpy()
    return {f"q{q:.10g}": quantiles.isel(quantile=i, drop=True) for i, q in enumerate(levels)}


def as_numbers(name: str, given: float | Sequence[float]) -> list[float]:
    """One number or several, as a list."""
    try:
        return np.ravel(np.asarray(given, float)).tolist()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of them, not {given!r}") from None
