"""netCDF files, by the CF conventions."""

from importlib.metadata import requires

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayes_fdfm as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the reader's notes
MONTHS = pd.date_range("1991-01-01", periods=26, freq="MS")


def ocean(longitudes=(5.0, 10, 15, 20), times=MONTHS):
    values = np.random.default_rng(0).normal(12, 1, (len(times), 3, len(longitudes))).round(2)
    east = "x", list(longitudes), {"units": "degrees_east"}
    return xr.DataArray(values, {"time": times, "y": [50.0, 55, 60], "x": east}, name="heat")


PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10.0}


@pytest.mark.parametrize(
    ("value", "attrs", "encoding"),
    [
        (-999, {}, {"_FillValue": -999.0}),
        (9.969209968386869e36, {}, {"_FillValue": None, "dtype": "float32"}),
        (10 - 327.67, {}, PACKED),
        (55, {"valid_range": np.array([-2.0, 40])}, {}),
        (-7, {"valid_min": 0.0}, {}),
        (41, {"valid_range": np.array([-1200, 3000], "int16")}, PACKED),
        (41, {"valid_range": np.array([-2, 40], "float32")}, PACKED),
    ],
)
@pytest.mark.filterwarnings("ignore:saving variable")  # it has no _FillValue, on purpose
def test_filled_and_invalid_values_are_gaps(value, attrs, encoding, saved):
    written, expected = ocean().assign_attrs(attrs), ocean()
    written[3, 1, 2], expected[3, 1, 2] = value, np.nan
    path = saved(written, encoding={"heat": encoding})
    assert_allclose(bf.read_curves(path), expected, rtol=1e-6)
    assert_allclose(bf.FDFM(1).fit_em(xr.load_dataarray(path)).curves, expected, rtol=1e-6)


def test_a_valid_range_does_not_outlast_arithmetic(saved):
    opened = xr.load_dataarray(saved(ocean().assign_attrs(valid_min=0.0)))
    assert_allclose(bf.read_curves((opened - 12).assign_attrs(valid_min=0.0)), ocean() - 12)


def test_missing_names_further_codes(saved):
    assert bf.read_curves(saved(ocean().where(ocean() < 14, 777)), missing=[777]).max() < 14


def test_dimensions_of_length_one_and_cell_bounds_are_passed_over(saved):
    data = ocean().expand_dims(depth=[5.0], axis=1).expand_dims(member=[1]).to_dataset()
    data["y_edges"] = ("y", "side"), np.add.outer(data["y"].values, [-2.5, 2.5])
    data["y"].attrs["bounds"] = "y_edges"
    assert_allclose(bf.read_curves(saved(data)), ocean())
    assert_allclose(bf.read_curves(saved(data.isel(x=[0]))), ocean()[..., 0])
    fit = bf.FDFM(1).fit_em(saved(data.isel(time=slice(-1))))
    assert_allclose(fit.update(saved(data.isel(time=[-1]))).curves, ocean())


def test_a_mean_that_is_stamped_at_its_end_belongs_to_its_own_month(saved):
    days = (MONTHS.shift(1).insert(0, MONTHS[0]) - MONTHS[0]).days.to_numpy()
    data = ocean(times=days[1:]).to_dataset()
    data["edges"] = ("time", "side"), np.column_stack([days[:-1], days[1:]])
    data["time"].attrs = {"units": "days since 1991-01-01", "bounds": "edges"}
    assert list(bf.read_curves(saved(data)).indexes["time"]) == list(MONTHS)


@pytest.mark.parametrize(
    ("counts", "units", "calendar"),
    [
        (30 * np.arange(26), "days since 1991-01-01", "360_day"),
        (30 * np.arange(26), "days since 1991-1-1 0:0:0", "360"),
        (
            np.cumsum([0, *np.where(MONTHS.month == 2, 28, MONTHS.days_in_month)[:-1]]),
            "days since 1991-01-01",
            "noleap",
        ),
        (372.5 + np.arange(26), "months since 1960-01-01", "360"),
        (np.arange(26), "months since 1991-01-01", "standard"),
    ],
)
def test_climate_calendars(counts, units, calendar, saved):
    data = ocean(times=counts).rename(time="T").transpose("x", "y", "T")
    data["T"].attrs = {"units": units, "calendar": calendar}
    curves = bf.read_curves(saved(data))
    assert list(curves.indexes["time"]) == list(MONTHS)
    assert_allclose(curves.transpose("time", "y", "x"), ocean())


def test_a_plain_install_reads_those_calendars():
    assert any(x.startswith("cftime") and "extra" not in x for x in requires("bayes-fdfm"))


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ([350.0, 355, 0, 5], [-10, -5, 0, 5]),
        ([170.0, 175, -180, -175], [170, 175, 180, 185]),
        ([0.0, 90, 180, 270], [0, 90, 180, 270]),
    ],
)
def test_a_region_stays_in_one_piece(written, read, saved):
    data = ocean(written)
    table = data.rename(x="lon").to_dataframe().reset_index()
    for source, options in ((data.sortby("x"), {}), (table, {"position": ["y", "lon"]})):
        curves = bf.read_curves(saved(source), **options)
        assert list(curves[curves.dims[-1]]) == read
        assert_allclose(curves, data)
    fit = bf.FDFM(1).fit_em(data[:-1])
    for part in (slice(2), slice(2, None)):  # neither crosses the line
        fit = fit.update(data[-1:, :, part])
    assert_allclose(fit.curves, data)


def test_a_map_has_longitude_across():
    ax = bf.plots.mean_map(ocean(), ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert_allclose(ax.collections[0].get_array(), ocean().mean("time"))


def test_a_map_with_too_many_cells_is_averaged_in_blocks(saved):
    values = np.random.default_rng(0).normal(size=(3, 80, 100))
    coords = {"time": MONTHS[:3], "y": np.arange(80.0), "x": np.arange(100.0)}
    curves = bf.read_curves(saved(xr.DataArray(values, coords, name="heat")))
    assert_allclose(curves, values.reshape(3, 40, 2, 50, 2).mean(axis=(2, 4)))
    assert list(curves["x"][:2]) == [0.5, 2.5]


def test_stations_in_a_classic_file_have_their_names(saved):
    data = ocean()[..., :2].rename(x="station").drop_vars("station")
    names = np.array([b"Kiel", b"Oban"])
    for written in (
        data.assign_coords(station=names),
        data.assign_coords(label=("station", names)),
    ):
        path = saved(written, engine="scipy")
        assert list(bf.read_curves(path, by="station")["series"]) == ["Kiel", "Oban"]


@pytest.mark.parametrize("options", [{"where": {"y": 55}}, {"by": "y"}])
def test_a_later_file_is_sliced_as_the_first_was(options, saved):
    data = xr.merge([ocean(), (ocean() + 1).rename("salt")])
    first = bf.read_curves(saved(data.isel(time=slice(-1))), value="salt", **options)
    curves = bf.FDFM(1).fit_em(first).update(saved(data.isel(time=[-1]))).curves
    expected = data["salt"].sel(options.get("where")).transpose(..., "time", "x")
    assert_allclose(curves, expected)


def test_a_file_for_each_year_and_then_one_with_a_single_time(saved):
    data = ocean([350.0, 355, 0, 5]).sortby("x")
    files = [saved(data[i : i + 12], f"{i}.nc") for i in (0, 12)]
    for options, expected in (({}, ocean()), ({"where": {"x": -5}}, ocean()[..., 1])):
        fit = bf.FDFM(1).fit_em(bf.read_curves(files, **options))
        assert_allclose(fit.update(saved(data[24])).curves, expected[:25])


def test_a_day_of_a_360_day_year_has_the_same_date_in_every_file(saved):
    data = ocean(times=xr.date_range("2003", periods=120, calendar="360_day", use_cftime=True))
    fit = bf.FDFM(1).fit_em(saved(data[:90])).update(saved(data[90:]))
    assert fit.curves.equals(bf.read_curves(saved(data)))


def test_hours_at_one_point_are_cut_into_days(saved):
    data = ocean(times=pd.date_range("2003", periods=48, freq="h"))[:, :1, :1]
    assert_allclose(bf.read_curves(saved(data)), data.to_numpy().reshape(2, 24))
