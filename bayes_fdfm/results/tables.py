"""A forecast's arrays as long tables."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.timestamps import timestamps
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import by_cell
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import cell_headers
from bayes_fdfm.table.zones import as_index


def long_table(columns: xr.Dataset, like: Table, detailed: bool) -> pd.DataFrame:
    """A table with a row for each cell of each series, from arrays shaped as `like` is.

    If `detailed`, each has its position's ``label``, and a ``timestamp`` if a series was cut.
    """
    flat, _ = by_cell(columns, like.domain)
    parts = []
    for name, (cells, domain) in like.domain.by_series.items():
        shown = domain.find(Domain.spanning(*domain.axes))  # in the user's order
        rows, places = (
            x.ravel() for x in np.meshgrid(range(len(like)), shown[shown >= 0], indexing="ij")
        )
        readings = timestamps(replace(like, domain=domain)) if detailed else None
        if readings is not None:
            rows, places = readings["row"].to_numpy(), readings["column"].to_numpy()
        part: dict[Hashable, Any] = {SERIES: name} if name else {}
        part["time"] = as_index(like.times)[rows]
        part |= {axis.name: x[places] for axis, x in zip(domain.axes, domain.columns, strict=True)}
        part |= {key: x.to_numpy()[rows, cells.start + places] for key, x in flat.items()}
        if detailed:
            part["label"] = np.array(cell_headers(domain), object)[places]
        if readings is not None:
            part["timestamp"] = readings["timestamp"].array
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def identified(table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """The ``unique_id`` and ``ds`` of each row of a detailed `long_table`."""
    series = table.get(SERIES)
    if "timestamp" in table:
        whole = str(name or "value") if series is None else series
        return pd.DataFrame({"unique_id": whole, "ds": table["timestamp"]})
    labels = table["label"] if series is None else series + "/" + table["label"]
    return pd.DataFrame({"unique_id": labels, "ds": table["time"]})


def quantile_columns(quantiles: xr.DataArray) -> dict[str, xr.DataArray]:
    """An array for each quantile, under a name such as ``q0.1``."""
    levels = quantiles["quantile"].to_numpy()
    return {f"q{q:.10g}": quantiles.isel(quantile=i, drop=True) for i, q in enumerate(levels)}


def as_numbers(name: str, given: float | Sequence[float]) -> list[float]:
    """One number or several, as a list."""
    try:
        return np.ravel(np.asarray(given, float)).tolist()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of them, not {given!r}") from None
