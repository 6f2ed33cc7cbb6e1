"""The real sets that several benchmarks share."""

import xarray as xr
from common import market, read

from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array


def hourly(name: str) -> xr.DataArray:
    curves, known = market(name)
    return as_array(
        as_table(curves, {k: v for k, v in known.items() if "forecast" in k or k == "temperature"})[
            -455:
        ]
    )


def deaths(name: str) -> xr.DataArray:
    counts, exposures = (read(f"mortality/{name}_{kind}") for kind in ("deaths", "exposures"))
    return as_array(as_table(counts.sel(grid=slice(0, 100)), exposures=exposures)[-65:])


# The curves, their ready model, and how many are tested.
SETS = {
    "diebold_li": (lambda: read("diebold_li"), "yield_curve", 96),
    "nino3": (lambda: read("nino3_ersst"), "annual_cycle", 22),
    "bank_calls": (lambda: read("bank_calls"), "intraday_counts", 50),
    "gefcom": (lambda: hourly("gefcom2014_load"), "intraday_load", 91),
    "swiss_female": (lambda: read("mortality/swiss_female_rates"), "mortality", 17),
    "NP": (lambda: hourly("epf_NP"), "electricity_price", 91),
    "soi": (lambda: read("soi_noaa")[:-1], "annual_cycle", 25),
    "fed_cmt": (lambda: read("fed_cmt_monthly_1982_2022"), "yield_curve", 96),
    "treasury": (
        lambda: read("treasury_par_daily")[-620:].dropna("grid", thresh=500),
        "yield_curve",
        120,
    ),
    "ew_male": (lambda: deaths("ew_male"), "mortality", 12),
    "h15": (lambda: read("h15_month_end")[-500:], "yield_curve", 96),
    "us_male": (
        lambda: read("us_mortality_male", end=2019).sel(grid=slice(0, 100))[-65:],
        "mortality",
        15,
    ),
    "PJM": (lambda: hourly("epf_PJM"), "electricity_price", 91),
    "iceland_male": (lambda: deaths("iceland_male"), "mortality", 5),
    "liu_wu": (lambda: read("liu_wu_monthly", start="1985-11")[:, 2::3], "yield_curve", 96),
    "DE": (lambda: hourly("epf_DE"), "electricity_price", 91),
    "swiss_male": (lambda: read("mortality/swiss_male_rates"), "mortality", 17),
    "iceland_female": (lambda: deaths("iceland_female"), "mortality", 5),
    "DE_2015_2020": (lambda: hourly("epf_DE_2015_2020"), "electricity_price", 91),
}
