"""Reading several series, and the array that holds them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table import labelled
from bayes_fdfm.table.several import apart

pytestmark = pytest.mark.filterwarnings("ignore:while reading")


@pytest.fixture
def deaths():
    """The north begins two years late, and the south's men end a year early."""
    keys = [["south", "north"], ["f", "m"], range(2000, 2008), [0, 1, 5]]
    index = pd.MultiIndex.from_product(keys, names=["nation", "sex", "year", "age"])
    frame = pd.DataFrame({"deaths": 100.0 + np.arange(len(index))}, index).reset_index()
    frame["exposure"] = 1000.0 + 7 * frame["year"] + frame["age"]
    is_late = (frame["nation"] == "north") & (frame["year"] < 2002)
    is_early = (frame["nation"] == "south") & (frame["sex"] == "m") & (frame["year"] == 2007)
    return frame[~is_late & ~is_early]


@pytest.fixture
def hours():
    index = pd.date_range("2024-01-01", periods=120, freq="h", name="time")
    values = np.random.default_rng(0).uniform(1, 9, (120, 3)).round(3)
    frame = pd.DataFrame(values, index, ["coast", "east", "heat"])
    return frame.assign(price=index.day.astype(float))


def as_array(frame, column):
    named = frame.assign(series=frame["nation"] + "/" + frame["sex"])
    return named.set_index(["series", "year", "age"])[column].to_xarray()


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet", "two files"])
def test_a_series_for_each_key(deaths, form, tmp_path):
    source = {"frame": deaths, "two files": [tmp_path / "a.csv", tmp_path / "b.csv"]}.get(
        form, tmp_path / f"deaths.{form}"
    )
    if form == "two files":
        deaths[deaths["year"] < 2002].to_csv(source[0], index=False)
        deaths[deaths["year"] >= 2002].to_csv(source[1], index=False)
    elif form != "frame":
        getattr(deaths, f"to_{form}".replace("xlsx", "excel"))(source, index=False)
    curves = bf.read_curves(source, value="deaths", by=["nation", "sex"])
    assert curves.dims == ("series", "time", "grid")
    assert list(curves["series"]) == ["south/f", "south/m", "north/f", "north/m"]
    assert list(curves["time"]) == list(range(2000, 2008))
    assert_array_equal(curves, as_array(deaths, "deaths").sel(series=curves["series"]))


def test_exposures_in_a_column_give_rates(deaths):
    rates = bf.read_curves(deaths, value="deaths", by=["nation", "sex"], exposures="exposure")
    sizes = as_array(deaths, "exposure").sel(series=rates["series"])
    assert_array_equal(rates["exposures"], sizes)
    assert_allclose(rates, as_array(deaths, "deaths").sel(series=rates["series"]) / sizes)


def test_each_series_comes_back_as_if_it_had_been_read_alone(deaths):
    options = {"value": "deaths", "exposures": "exposure"}
    tables = apart(as_table(bf.read_curves(deaths, by=["nation", "sex"], **options)))
    alone = bf.read_curves(deaths, where={"nation": "north", "sex": "f"}, **options)
    del alone.attrs["notes"]
    xr.testing.assert_identical(labelled.as_array(tables["north/f"]), alone)


def test_where_and_end_leave_series_out(deaths):
    with pytest.warns(bf.FitWarning, match="left out 'north', which has no curves"):
        curves = bf.read_curves(deaths, value="deaths", by="nation", where={"sex": "f"}, end=2001)
    assert curves.shape == (1, 2, 3)


def test_columns_of_values_with_shared_regressors(hours):
    curves = bf.read_curves(hours, value=["east", "coast"], regressors=["heat", "price"])
    assert_array_equal(curves, hours[["east", "coast"]].to_numpy().T.reshape(2, 5, 24))
    assert_array_equal(curves["heat"], [hours["heat"].to_numpy().reshape(5, 24)] * 2)
    assert_array_equal(curves["price"], [[1, 2, 3, 4, 5]] * 2)


def test_the_layout_unique_id_ds_y(hours):
    long = hours.rename_axis("ds").reset_index()
    long = long.melt(["ds", "heat"], ["coast", "east"], "unique_id", "y")
    curves = bf.read_curves(long.sample(frac=1, random_state=0), by="unique_id")
    assert_array_equal(curves.sel(series="east"), hours["east"].to_numpy().reshape(5, 24))


def test_a_dict_of_tables_on_different_grids_and_days_of_the_month():
    ends = pd.date_range("2020-01-31", periods=14, freq="ME")
    a = pd.DataFrame(1.0, ends[:12], ["3M", "1Y"])
    b = pd.DataFrame(2.0, ends[6:] - pd.Timedelta(days=1), ["1Y", "2Y"])
    curves = bf.read_curves({"a": a, "b": b})
    assert list(curves["grid"]) == [3, 12, 24] and curves["grid"].attrs["units"] == "months"
    assert list(curves.count("series").sum("grid")) == [2] * 6 + [4] * 6 + [2] * 2


def test_an_array_of_series_in_a_file(deaths, tmp_path):
    curves = bf.read_curves(deaths, value="deaths", by=["nation", "sex"])
    curves.to_netcdf(tmp_path / "deaths.nc", engine="h5netcdf")
    assert_array_equal(bf.read_curves(tmp_path / "deaths.nc"), curves)
    assert_array_equal(bf.read_curves(curves.rename(series="who"), by="who"), curves)


def test_without_the_option_the_message_names_it(deaths, hours):
    for options in ({}, {"value": "deaths"}):
        with pytest.raises(bf.InputError, match=r"by=\['nation', 'sex'\]"):
            bf.read_curves(deaths, **options)
    wide = deaths[deaths["sex"] == "f"].pivot_table("deaths", ["year", "nation"], "age")
    with pytest.raises(bf.InputError, match=r"by=\['nation'\]"):
        bf.read_curves(wide.reset_index())
    with pytest.warns(bf.FitWarning, match=r"value=\[\.\.\.\]"):
        assert bf.read_curves(hours).ndim == 2
    long = hours.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    with pytest.warns(bf.FitWarning, match="by='unique_id'"):
        assert bf.read_curves(long).ndim == 2


DAYS = pd.DataFrame(1.0, pd.date_range("2024-01-01", periods=60), [1, 2])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (DAYS[::7], "in series 'b': its curves run .*need one calendar"),
        (DAYS.reset_index(drop=True)[:9], "in series 'b': its times must be like"),
        (DAYS.set_axis(["x", "y"], axis=1), "of 'a' are numbers, and those of 'b' are names"),
    ],
)
def test_series_that_do_not_belong_together(other, message):
    with pytest.raises(bf.InputError, match=message):
        bf.read_curves({"a": DAYS, "b": other})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "natoin", "value": "deaths"}, "did you mean 'nation'"),
        ({"by": "nation", "value": "deaths"}, r"in series 'south': .*by=\['sex'\]"),
        ({"value": ["deaths", "deaths"]}, "each of them once"),
        ({"value": "deaths", "exposures": ["a", "b"]}, "names 2 columns for 1"),
        ({"exposures": "exposure"}, "name the column of the values too"),
        ({"by": ["nation", "sex"], "value": "deaths", "calendar": "rows"}, "cannot tell which"),
    ],
)
def test_bad_options(deaths, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.read_curves(deaths, **options)


def test_a_row_without_its_key(deaths):
    with pytest.raises(bf.InputError, match="row 4 of the table has no 'sex'"):
        bf.read_curves(deaths.assign(sex=deaths["sex"].mask(deaths.index == 3)), by="sex")
