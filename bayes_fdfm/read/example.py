"""The bundled data sets."""

from importlib.resources import files

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import check_choice
from bayes_fdfm.read.curves import one_series
from bayes_fdfm.table.labelled import as_array

_VALUES = {"electricity": "demand (MW)", "el_nino": "sea-surface temperature (°C)"}


def load_example(name: str = "el_nino") -> xr.DataArray:
    """A small real table of curves.

    ``"electricity"`` is the half-hourly demand in England and Wales, with a curve for each day from
    5 June to 27 August 2000. It is from J. W. Taylor (2003), as pmdarima distributes it under the
    MIT licence.

    ``"el_nino"`` is the monthly sea-surface temperature in the Niño 1+2 region, with a curve for
    each year from 1950 to 2010. It is by NOAA's National Weather Service and is in the public
    domain. This copy is the one that statsmodels distributes.

    Examples
    --------
    >>> dict(bf.load_example("electricity").sizes)
    {'time': 84, 'grid': 48}
    """
    check_choice("example", name, _VALUES)
    with (files(__package__) / f"{name}.csv").open() as file:
        return as_array(one_series(pd.read_csv(file, index_col=0), notes=[])).rename(_VALUES[name])
