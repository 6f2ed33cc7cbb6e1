from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf

# The reader says what it did to awkward files; tests of its words ask for them.
pytestmark = pytest.mark.filterwarnings("ignore:while reading")
CLEAN = """date,3,12,120
2020-01-31,1.5,1.25,1234.5
2020-02-28,-0.5,,2.125
2020-03-31,0.25,0.75,3
2020-04-30,1,2,4.5
"""
TABLE = pd.DataFrame(
    [[1.5, 1.25, 1234.5], [-0.5, np.nan, 2.125], [0.25, 0.75, 3], [1, 2, 4.5]],
    pd.to_datetime(["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-30"]).rename("date"),
    [3, 12, 120],
)
LONG = TABLE.rename_axis(columns="maturity").stack().dropna().rename("yield").reset_index()


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        path = tmp_path / "curves.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bf.read_curves(path, **options)

    return reader


def assert_clean(curves):
    assert_allclose(curves, TABLE)
    assert list(curves["grid"]) == [3, 12, 120]
    assert list(curves.indexes["time"]) == list(TABLE.index)


def dated(pattern):
    return TABLE.to_csv(date_format=pattern)


FORMS = {
    "clean": CLEAN,
    **{
        name: ("Zinsen für März\n" + CLEAN).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "spaces and worded units": CLEAN.replace(",,", ",NA,")
    .replace("3,12,120", "3 Mo,1 Yr,10 Yr")
    .replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "percent": CLEAN.replace("5,", "5 %,"),
    "titles and notes": "Yields,,,\n2020,,,\n\n"
    + CLEAN
    + "\n,,,\nSource: a bank, 2021\nAverage,1,2,3\n",
    "a row of units": CLEAN.replace("120\n", "120\n,%,%,%\n"),
    "empty rows and stray spaces": CLEAN.replace("\n", "\n\n").replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "a repeated row": CLEAN + CLEAN.splitlines()[-1],
    **{f"gap as {mark}": CLEAN.replace(",,", f",{mark},") for mark in (".", "ND", "na", "#N/A")},
    "units": CLEAN.replace("date,3,12,120", "DATE,3m,1 Yr,DGS10"),
    "unsorted": TABLE.iloc[::-1, [2, 0, 1]].to_csv(),
    "with a row number": TABLE.reset_index().to_csv(),
    "dates last": TABLE.assign(day=TABLE.index).to_csv(index=False),
    "transposed": TABLE.T.to_csv(),
    "long": LONG.to_csv(index=False),
    **{
        pattern: dated(pattern)
        for pattern in (
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%m/%d/%y",
            "%Y-%m-%dT00:00:00Z",
        )
    },
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_curves(read, content):
    assert_clean(read(content))


def test_binary_formats_and_objects(tmp_path):
    array = xr.DataArray(TABLE.rename_axis(columns="maturity"), name="yield")
    TABLE.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    TABLE.rename(columns=str).to_parquet(tmp_path / "b.parquet")
    LONG.to_parquet(tmp_path / "c.parquet")
    array.T.to_netcdf(tmp_path / "d.nc", engine="h5netcdf")
    array.assign_coords(maturity=[3.0, 12, 120]).to_netcdf(tmp_path / "e.nc", engine="scipy")
    like_skfda = SimpleNamespace(
        data_matrix=TABLE.values[..., None], grid_points=[TABLE.columns], sample_names=TABLE.index
    )
    for source in [*tmp_path.iterdir(), TABLE, TABLE.reset_index(), array, like_skfda]:
        assert_clean(bf.read_curves(source))
    assert_clean(
        bf.read_curves(LONG.iloc[:, ::-1], time="Date", position="maturity", value="yield")
    )


@pytest.mark.parametrize(
    ("headers", "grid"),
    [
        ("1 Mo,1.5 Month,2Y", [1, 1.5, 24]),
        ("07:00,7:05 AM,1:30 pm", [420, 425, 810]),
        ("22:00,23:00,00:00,01:00", [1320, 1380, 1440, 1500]),
        ("Jan,FEB,March", [1, 2, 3]),
        ("0,1-4,110+", [0, 1, 110]),
        ("age_0,age_1,age_5", [0, 1, 5]),
        ("GDP,M1SL,GS10,CPI", ["GDP", "M1SL", "GS10", "CPI"]),
    ],
)
def test_headers(read, headers, grid):
    rows = "".join(f"\n{year}" + ",0.5" * len(grid) for year in (2001, 2002, 2003))
    assert list(read(f"year,{headers}{rows}")["grid"].values) == grid


def test_options_choose(read):
    curves = read(CLEAN, columns=["10Y", 3], grid=[10, 0.25], start="2020-02", end="2020-03")
    assert_allclose(curves, [[-0.5, 2.125], [0.25, 3]])
    assert list(curves["grid"]) == [0.25, 10]
    assert read(CLEAN.replace(",,", ",-999,").replace("1234", "1"), missing=[-999]).count() == 11
    assert list(read(CLEAN, calendar="rows")["time"]) == [0, 1, 2, 3]


def test_day_and_month_are_never_swapped_silently(read):
    few = "date,1,2\n01/02/2020,1,2\n01/03/2020,3,4\n01/04/2020,5,6\n"
    with pytest.raises(bf.InputError, match="dayfirst"):
        read(few)
    assert list(read(few, dayfirst=True).indexes["time"].month) == [2, 3, 4]
    months = pd.DataFrame(1.0, pd.date_range("2019-01-01", periods=30, freq="MS"), [1, 2])
    with pytest.warns(bf.FitWarning, match="day/month/year"):
        curves = read(months.to_csv(date_format="%d/%m/%Y"))
    assert list(curves.indexes["time"]) == list(months.index)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,load\n2020-01-31 01:00,\n2020-01-31 02:00,\n", "times but no values"),
        ("just some words\nand some more\n", "no table"),
        (b"\x00\x01\x02binary\xff" * 9, "neither text"),
        (b"PK\x03\x04broken", "damaged"),
        (CLEAN.replace("0.75", "0.7x"), "'0.7x' as a number.*column '12'"),
        (CLEAN.replace("2020-03-31", "2020-O3-31"), "line 4"),
        (CLEAN.replace("2020-01-31", "2O20-01-31"), "line 2"),
        (CLEAN.replace("2020-03-31", ""), "line 4"),
        (CLEAN.replace("2020-03-31", "2020-31-03"), "2020-31-03"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2 has 5 cells"),
        (CLEAN.replace(",,", ",").replace(",", " "), "line 3 has 3 cells"),
        (CLEAN.replace("3,12,120", "3M,DFF,10Y"), "'DFF' names no grid position"),
        (CLEAN.replace("3,12,120", "3M,12,10Y"), "different units"),
        (CLEAN.replace("3,12,120", "12M,1Y,10Y"), "12 appears more than once"),
        (CLEAN.replace("04-30", "03-31"), "2020-03-31 appears more than once"),
        (CLEAN.replace(",,", ",-999,").replace("1234", "1"), r"missing=\[-999\]"),
        (CLEAN.split("\n", 1)[1], "no header"),
        ("t\t1\t2\n1\t1,234\t987\n2\t2,345\t12\n", "decimal="),
        ("t\t1\t2\n1\t1.234\t987\n2\t2.345\t12\n", "decimal="),
        (LONG.assign(other=1.0).to_csv(index=False), "value="),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(bf.InputError, match=message):
        read(content)


def test_an_enormous_pivot_is_refused_before_it_is_built():
    table = pd.DataFrame({"t": np.arange(90_000), "u": np.arange(90_000) % 4000, "x": 1.0})
    with pytest.raises(bf.InputError, match="360,000,000 cells"):
        bf.read_curves(table, time="t", position="u", value="x")


@pytest.mark.parametrize(
    ("name", "options", "clean"),
    [
        ("treasury_par_1990_2022.csv", {}, "treasury_par_daily.csv"),
        ("FBFitted.txt", {}, "diebold_li.csv"),
        ("HMD_USA_Mx_1x1.txt", {"value": "Male"}, "us_mortality_male.csv"),
        ("HMD_USA_Mx_1x1.txt", {"columns": ["Male"]}, "us_mortality_male.csv"),
    ],
)
def test_downloads_equal_their_clean_copies(real_data, name, options, clean):
    curves = bf.read_curves(real_data / "as-downloaded" / name, **options)
    assert curves.equals(bf.read_curves(real_data / clean))
    plain = pd.read_csv(real_data / clean, index_col=0).dropna(how="all")
    assert_allclose(curves.dropna("time", how="all"), plain)


def test_the_other_downloads(real_data):
    folder = real_data / "as-downloaded"
    assert list(bf.read_curves(folder / "treasury_par_2026_resaved.csv")["grid"][:7]) == [
        1,
        1.5,
        2,
        3,
        4,
        6,
        12,
    ]
    assert list(bf.read_curves(folder / "FRB_H15.csv")["grid"]) == [
        1,
        3,
        6,
        12,
        24,
        36,
        60,
        84,
        120,
        240,
        360,
    ]
    with pytest.raises(bf.InputError, match="'DFF'"):
        bf.read_curves(folder / "fredgraph_monthly_dots.csv")
    chosen = bf.read_curves(
        folder / "fredgraph_monthly_dots.csv", columns=["DGS10", "DGS3MO", "DGS5"]
    )
    assert list(chosen["grid"]) == [3, 60, 120]
    nino = bf.read_curves(
        folder / "noaa_sstoi.indices.txt", time="YR", position="MON", value="NINO3"
    )
    assert (nino.shape, int(nino.isnull().sum()), int(nino[-1].count())) == ((45, 12), 9, 3)
    with pytest.raises(bf.InputError, match="4 columns are called"):
        bf.read_curves(folder / "noaa_sstoi.indices.txt", value="ANOM")
