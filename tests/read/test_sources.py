"""Frames of other libraries, workbooks, agencies' layouts and lists of files."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xarray as xr
import xlwt
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.scales.transforms import suggest

# The reader says what it did to awkward files; tests of its words ask for them.
pytestmark = pytest.mark.filterwarnings("ignore:while reading")
DAYS, HEADERS, GRID = pd.date_range("2021-04-05", periods=12), ["6M", "2Y", "7Y"], [6, 24, 84]
VALUES = np.random.default_rng(0).uniform(1, 4, (12, 3)).round(2)
WIDE = pd.DataFrame(VALUES, DAYS.rename("date"), HEADERS)


def assert_read(curves, times=DAYS, grid=GRID, values=VALUES):
    assert (list(curves.indexes["time"]), list(curves["grid"])) == (list(times), list(grid))
    assert_allclose(curves, values)


def read(tmp_path, text, **options):
    (tmp_path / "table.txt").write_text(text)
    return bf.read_curves(tmp_path / "table.txt", **options)


def test_frames_of_other_libraries_and_with_the_dates_anywhere():
    polars = pl.DataFrame({"when": list(DAYS.date), **dict(zip(HEADERS, VALUES.T, strict=True))})
    shuffled = WIDE.reset_index().iloc[::-1, [1, 2, 0, 3]]
    for frame in (polars, polars.lazy(), polars.to_arrow(), shuffled):
        assert_read(bf.read_curves(frame))
        assert_read(bf.FDFM(1).fit_em(frame).curves)
    assert_read(bf.FDFM(1).fit_em(WIDE[:10]).update(polars[10:]).curves)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["step", "u"], range(1, 13)),
        (["n", "maturity"], range(12)),
        (["Census", "Band"], range(1990, 2002)),
    ],
)
@pytest.mark.parametrize("flipped", [False, True])
def test_long_tables_in_either_order(names, times, flipped, tmp_path):
    table = pd.DataFrame({names[0]: np.repeat(times, 3), names[1]: GRID * 12, "v": VALUES.ravel()})
    table = table.sort_values(names[::-1])[[*names[:: -1 if flipped else 1], "v"]]
    assert_read(bf.read_curves(table), times)
    assert_read(read(tmp_path, table.to_csv(index=False)), times)


@pytest.mark.parametrize(
    ("headers", "grid"),
    [
        ("0 years,1 year,2 years", [0, 1, 2]),
        ("1 year,2 years,30 years", [12, 24, 360]),
        ("63 years,64 years,65 years", [63, 64, 65]),
        ("Under 1 year,1 year,100 years and over", [0, 1, 100]),
        ("0 to 4 years,5-9 years,85+", [0, 5, 85]),
        ("Y_LT1,Y1-4,Y_GE85", [0, 1, 85]),
        ("SR_3M,SR_1Y6M,SR_2Y", [3, 18, 24]),
        ("Y1,Y2,Y3,TOTAL", [1, 2, 3]),
    ],
)
def test_ages_and_maturities(headers, grid, tmp_path):
    rows = "".join(f"\n{year}" + ",0.5" * len(headers.split(",")) for year in (2001, 2002, 2003))
    assert list(read(tmp_path, f"year,{headers}{rows}")["grid"]) == grid


@pytest.mark.parametrize("span", ["{0}-{1}", "{0} to {1}", "{0}–{1}", "{0}/{2:02}"])
def test_a_span_of_years_is_its_first(span, tmp_path):
    years = range(1995, 2007)
    table = WIDE.set_axis([span.format(y, y + 1, (y + 1) % 100) for y in years])
    assert_read(read(tmp_path, table.to_csv()), years)


def test_workbooks_are_read_as_they_look(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.epoch, book.active.sheet_state, sheet = CALENDAR_MAC_1904, "hidden", book.create_sheet()
    for row in range(40):
        book.worksheets[0].append([row, 1, 2, 3, 4])
    book.active = 1
    sheet.append(["Date", *HEADERS, "Comment"])
    for day, values in zip(DAYS, VALUES, strict=True):
        sheet.append(
            [(day - datetime.datetime(1904, 1, 1)).days, *values[:2] / 100, values[2], "ok"]
        )
    for a, b, c in sheet["B2:D13"]:
        a.number_format, b.number_format, c.number_format = "0.00%", "0%", '0.0"%"'
    book.save(path)
    assert_read(bf.read_curves(path))
    sheet["C5"] = "=B5*2"
    book.save(path)
    with pytest.raises(bf.InputError, match="C5 holds a formula"):
        bf.read_curves(path)


def test_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("yields")
    date, percent = (xlwt.easyxf(num_format_str=pattern) for pattern in ("DD/MM/YYYY", "0.00%"))
    for j, header in enumerate(["Date", *HEADERS]):
        sheet.write(0, j, header)
    for i, (day, values) in enumerate(zip(DAYS, VALUES, strict=True), 1):
        sheet.write(i, 0, day, date)
        sheet.write(i, 1, values[0] / 100, percent)
        sheet.write(i, 2, values[1])
        sheet.write(i, 3, str(values[2]))
    book.save(tmp_path / "book.xls")
    assert_read(bf.read_curves(tmp_path / "book.xls"))


@pytest.mark.parametrize("separator", [",", ";"])
def test_sdmx(separator, tmp_path):
    table = WIDE.stack().rename_axis(["TIME_PERIOD", "TENOR"]).rename("OBS_VALUE").reset_index()
    codes = pd.DataFrame({"DATAFLOW": "X:Y(1.0)", "KEY": "D.X." + table["TENOR"], "FREQ": "D"})
    codes = codes.assign(**{f"A{i}": "code" for i in range(9)})
    table = codes.join(table.iloc[:, [1, 0, 2]]).assign(OBS_STATUS=["A", "P"] * 18, DECIMALS=2)
    assert_read(read(tmp_path, table.to_csv(index=False, sep=separator)))


def test_eurostat(tmp_path):
    text = "freq,sex,age\\TIME_PERIOD\t2020 \t2021 \t2022 \n"
    for sex, shift in (("F", 0), ("M", 1)):
        text += f"A,{sex},TOTAL\t9 \t9 \t9 \nA,{sex},Y1\t{2 + shift} e\t: c\t4 bp\n"
        text += f"A,{sex},Y_LT1\t5.5 \t6 \t: \n"
    values = [[5.5, 3], [6, np.nan], [np.nan, 4]]
    assert_read(read(tmp_path, text, where={"sex": "M"}), [2020, 2021, 2022], [0, 1], values)
    with pytest.raises(bf.InputError, match=r"each sex \(F, M\).*where="):
        read(tmp_path, text)


def test_two_tables_with_numbers_that_run_together(tmp_path):
    table = "YEAR  JAN  FEB  MAR\n2001  1.5-12.5  0.5\n2002  2.5  0.1  0.2\n2003  0.5-99.9-99.9\n"
    curves = read(tmp_path, f"RAW\n{table}\nSCALED\n{table.replace('.5', '.7')}", missing=-99.9)
    values = [[1.5, -12.5, 0.5], [2.5, 0.1, 0.2], [0.5, np.nan, np.nan]]
    assert_read(curves, [2001, 2002, 2003], [1, 2, 3], values)
    assert "first table" in curves.attrs["notes"]


def test_lists_of_files(tmp_path):
    def saved(**tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv")
        return [tmp_path / f"{name}.csv" for name in tables]

    assert_read(bf.read_curves(saved(c=WIDE[["7Y"]], a=WIDE[["6M"]], b=WIDE[["2Y"]])))
    assert_read(bf.read_curves(saved(**{name: WIDE[name].rename("VALUE") for name in HEADERS})))
    respelt = WIDE[:7].set_axis(["6 Mo", "2 Yr", "7 Yr"], axis=1)
    assert_read(bf.read_curves(saved(late=WIDE[6:], early=respelt)))
    with pytest.raises(bf.InputError, match="disagree at time 2021-04-11"):
        bf.read_curves(saved(late=WIDE[6:] + 1, early=respelt))


def test_messages_name_the_cause_and_the_remedy(tmp_path):
    for text, message in (
        ("day;1M;2Y\n", "header but no rows"),
        ("Rates\n\nday,1,2,3\n", "header but no rows"),
        (WIDE.set_axis(["Z050Y", "Z100Y", "Z200Y"], axis=1).to_csv(), "hundredths.*grid="),
    ):
        with pytest.raises(bf.InputError, match=message):
            read(tmp_path, text)
    xr.DataArray(VALUES, name="spot").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(bf.InputError, match=r"no variable 'par'.*spot"):
        bf.read_curves(tmp_path / "a.nc", value="par")
    with pytest.raises(bf.InputError, match=r"missing=\[0\]"):
        bf.FDFM(1, transform="log").fit_em(WIDE.mask(WIDE > 3.8, 0))
    with pytest.warns(bf.FitWarning, match="does not use 'heat'"):
        bf.FDFM(1).fit_em(WIDE, regressors={"heat": range(12)})


def test_a_transform_is_suggested_only_where_the_data_call_for_one():
    curves, rng = bf.simulate(200, 12, random_seed=0)["curves"], np.random.default_rng(0)
    counts = curves.copy(data=rng.poisson(np.geomspace(2, 900, 12), curves.shape))
    assert [suggest(as_table(x)) for x in (curves + 20, np.exp(curves), counts)] == [
        None,
        "log",
        "sqrt",
    ]


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_a_compressed_file_is_read_as_the_plain_one(suffix, tmp_path):
    for name in ("a.csv", f"a.csv.{suffix}"):
        WIDE.to_csv(tmp_path / name)
    xr.testing.assert_equal(*(bf.read_curves(path) for path in tmp_path.iterdir()))


def test_where_and_missing_work_on_an_array_of_surfaces(tmp_path):
    values = np.random.default_rng(0).normal(size=(6, 2, 3, 4))
    values[2, 1, 0, 0] = 77
    coords = {"time": range(6), "depth": [0, 10], "lat": [3, 2, 1], "lon": range(4)}
    xr.DataArray(values, coords, name="heat").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    curves = bf.read_curves(tmp_path / "a.nc", where={"depth": 10}, missing=[77])
    assert curves.dims == ("time", "lat", "lon")
    np.testing.assert_array_equal(curves, np.where(values == 77, np.nan, values)[:, 1])
