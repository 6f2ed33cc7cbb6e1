"""The sets in ``fresh/``, on which no model was built. Each one's last fifth is its test."""

import pandas as pd
import xarray as xr
from common import data_path

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

# Each file's series, and its regressors.
HOURLY = {
    "air_valencia": (["pm25", "no2", "o3"], []),
    "bikes_washington": (["users"], ["temperature", "humidity"]),
    "transformer": (["load", "oil_temperature"], []),
    "load_pjm": (["dayton", "ekpc"], []),
    "wind_gefcom2014": (["power"], ["speed"]),
}


def four_fifths(curves: xr.DataArray) -> xr.DataArray:
    return curves[: len(curves) * 4 // 5]


def hourly_sets(with_regressors: bool = True) -> dict[str, xr.DataArray]:
    """Each series as daily curves."""
    found = {}
    for file, (names, others) in HOURLY.items():
        table = pd.read_csv(data_path(f"fresh/{file}.csv"), index_col=0, parse_dates=True)
        known = {name: bf.read_curves(table[name]) for name in others if with_regressors}
        found |= {name: as_array(as_table(bf.read_curves(table[name]), known)) for name in names}
    return found


def slow_sets() -> dict[str, xr.DataArray]:
    """Fertility, deaths with their exposures, and yields."""
    found = {"fertility": bf.read_curves(data_path("fresh/fertility_norway.csv"))}
    for state in ("qld", "wa"):
        for sex in ("female", "male"):
            found[f"{state} {sex}"] = bf.read_curves(
                data_path("fresh/mortality_australia.csv"),
                where={"state": state, "sex": sex},
                value="deaths",
                exposures="exposure",
            )
    for country in ("NZ", "NO"):
        found[f"{country} yields"] = bf.read_curves(
            data_path("fresh/yields_wright.csv"), where={"country": country}
        )
    return found
