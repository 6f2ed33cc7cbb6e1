import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:while reading")
AXES = ["lon", "lat"]


@pytest.fixture(scope="module")
def long(sea):
    return sea.to_dataframe().dropna().reset_index()


def test_a_long_table_in_any_order_and_dialect(long, sea, tmp_path):
    shuffled = long.sample(frac=1, random_state=0)[["lat", "heat", "time", "lon"]]
    shuffled.to_csv(tmp_path / "sea.csv", index=False, sep=";", decimal=",")
    for source in (shuffled, tmp_path / "sea.csv"):
        read = bf.read_curves(source, position=AXES)
        assert read.dims == sea.dims and read.name == "heat"
        assert_allclose(read, sea[:, :-1, ::-1])


def test_a_netcdf_file_keeps_its_axes(sea, tmp_path):
    sea.transpose("lat", "time", "lon").to_netcdf(tmp_path / "sea.nc", engine="h5netcdf")
    assert bf.read_curves(tmp_path / "sea.nc").dims == ("time", "lat", "lon")
    read = bf.read_curves(tmp_path / "sea.nc", position=AXES, start="2011")
    assert_array_equal(read, sea[12:])
    assert_array_equal(read["lat"], sea["lat"])


def test_positions_with_units_and_columns_beside_the_values():
    rows = [(t, term, k) for t in range(2000, 2004) for term in ("6M", "1Y") for k in (1, 2)]
    table = pd.DataFrame(rows, columns=["year", "term", "k"]).assign(n=range(16), size=50)
    read = bf.read_curves(table, position=["term", "k"], value="n", exposures="size")
    assert read["term"].values.tolist() == [6, 12] and read["term"].attrs["units"] == "months"
    assert_allclose(read * read["exposures"], np.arange(16).reshape(4, 2, 2))


def test_errors_name_their_cause(long):
    with pytest.raises(bf.InputError, match="for a surface names two columns"):
        bf.read_curves(long, position="lon", value="heat")
    with pytest.raises(bf.InputError, match="one column, or two for a surface"):
        bf.read_curves(long, position=[*AXES, "time"])
    with pytest.raises(bf.InputError, match=r"more than one value at position \(0, 4\)"):
        bf.read_curves(pd.concat([long, long[:1].assign(heat=9.0)]), position=AXES)
    with pytest.raises(bf.InputError, match="has no 'lat'"):
        bf.read_curves(long.assign(lat=long["lat"].shift()), position=AXES)


def test_the_maps_show_the_values(fit, sea):
    made = fit.forecast(2, random_seed=0)
    band = made.band()
    shown = [
        (bf.plots.mean_map, [sea], sea.mean("time")),
        (bf.plots.loading_map, [fit, 2], fit.loadings()["mean"][1]),
        (bf.plots.forecast_map, [made, 1], made.mean[0]),
        (bf.plots.band_map, [made], (band["upper"] - band["lower"])[1]),
    ]
    for draw, arguments, values in shown:
        ax = draw(*arguments, ax=Figure().add_subplot())
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
        assert_allclose(ax.collections[0].get_array().filled(np.nan), values.sortby("lat").T)
    ax = made.plot(position={"lat": 1}, ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "heat at lat 1")
    ax = made.plot(position={"lat": 1, "lon": 5}, ax=Figure().add_subplot())
    assert_allclose(ax.lines[-1].get_ydata(), made.mean.sel(lat=1, lon=5))


def test_the_pictures_of_curves_lay_the_slices_side_by_side(fit, sea):
    for draw, subject in [
        (bf.plots.rainbow, sea),
        (bf.plots.loadings, fit),
        (bf.plots.news, fit.news(sea[-4:-3])),
    ]:
        ax = draw(subject, ax=Figure().add_subplot())
        assert ax.get_xlabel() == "lon, and within each lat from 0 to 4"
    ax = bf.plots.impulse_response(fit.impulse_response(2), ax=Figure().add_subplot())
    assert ax.lines[0].get_label() == "lon 0, lat 0"


@pytest.mark.slow
def test_the_command_forecasts_updates_and_backtests(long, tmp_path):
    is_last = long["time"] == long["time"].max()
    long[~is_last].to_csv(old := tmp_path / "old.csv", index=False)
    long[is_last].to_csv(new := tmp_path / "new.csv", index=False)
    quick = ["--factors", "2", "--quick", "--draws", "50", "--quiet", "--out", str(tmp_path)]
    assert main(["forecast", "--position", *AXES, str(old), "--horizon", "1", *quick]) == 0
    titles = re.findall(r'alt="([^"]*)"', (tmp_path / "report.html").read_text())
    assert "The mean surface" in titles
    assert 'data-chart="bandMap"' in (tmp_path / "report.html").read_text()
    again = ["--fit", str(tmp_path / "fit.nc"), "--horizon", "1", "--out", str(tmp_path)]
    assert main(["forecast", str(new), *again]) == 0
    made = pd.read_csv(tmp_path / "forecast.csv")
    assert list(made)[:3] == ["time", *AXES] and set(made["time"]) == {"2017-07-01"}
    assert main(["backtest", str(old), "--position", *AXES, "--window", "85", *quick]) == 0
    assert len(pd.read_csv(tmp_path / "scores.csv").groupby(AXES)) == 39
