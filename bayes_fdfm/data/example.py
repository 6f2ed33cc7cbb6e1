"""The bundled data set."""

from importlib.resources import files

import pandas as pd
import xarray as xr

from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.errors import check_choice


def load_example(name: str = "el_nino") -> xr.DataArray:
    """Monthly sea-surface temperature in the Niño 1+2 region, a curve for each year 1950-2010.

    The table is by NOAA's National Weather Service and is in the public domain. This copy is the
    one distributed with statsmodels.
    """
    check_choice("example", name, ["el_nino"])
    with (files(__package__) / f"{name}.csv").open() as file:
        return as_curves(pd.read_csv(file, index_col=0)).rename("sea-surface temperature (°C)")
