"""EM's estimates beside the posterior."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.prediction.bands import pointwise


def versus_em(
    posterior: xr.Dataset, estimates: xr.Dataset, replicates: xr.Dataset | None, level: float
) -> pd.DataFrame:
    """A row for each scalar that both fits estimate."""
    rows = {}
    for name, point in estimates.items():
        if "grid" in point.dims or name not in posterior or posterior[name].dims[2:] != point.dims:
            continue
        for index in np.ndindex(point.shape):
            labels = ", ".join(
                str(point[d].to_numpy()[i]) for d, i in zip(point.dims, index, strict=True)
            )
            row = {"em": point.to_numpy()[index]}
            if replicates is not None:
                draws = replicates[name].to_numpy()[(..., *index)].ravel()
                row["em_lower"], row["em_upper"] = pointwise(draws, level)
            draws = posterior[name].to_numpy()[(..., *index)].ravel()
            row["median"] = np.median(draws)
            (row["lower"], row["upper"]) = pointwise(draws, level)
            rows[f"{name}[{labels}]" if labels else name] = row
    return pd.DataFrame.from_dict(rows, orient="index")
