"""Every operation on every shape of data and every kind of fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
POOL = bf.Ensemble([bf.FDFM(1, transform=None), bf.FDFM(2, transform="log")])
SHAPES = {
    "line": (bf.FDFM(2), tables.demand),
    "panel": (bf.FDFM(2, bf.Unsmoothed()), tables.panel),
    "surface": (bf.FDFM(2), tables.surface),
    "moving": (bf.FDFM(2), tables.quotes),
    "several in one": (bf.FDFM(3), tables.zones),
    "one Saturday": (bf.FDFM(1), tables.with_a_saturday),
    "runs on": (bf.FDFM(1, noise=bf.Noise(runs_on=True)), tables.running),
    "pool": (POOL, tables.demand),
    "auto": (bf.Auto(), tables.demand),
    "group of autos": (bf.Group(bf.Auto()), tables.zones),
    "group": (bf.Group(bf.FDFM(1)), tables.zones),
    "group of pools": (bf.Group(POOL), tables.zones),
    "pool of groups": (bf.Ensemble([bf.Group(bf.FDFM(1)), bf.FDFM(2)]), tables.zones),
    "common curve": (bf.Group(bf.FDFM(1), common=True), tables.zones),
}
REFUSED = {
    ("common curve", "scenario"): "the sum of two curves that are fitted apart",
    ("common curve", "news"): "its effect is no sum of parts",
}


@cache
def fitted(shape):
    """The model, all the curves, the last of them, and the fit to the others."""
    model, make = SHAPES[shape]
    curves = make()
    return model, curves, curves.isel(time=[-1]), model.fit(curves.isel(time=slice(-1)), **QUICK)


def in_part(curve):
    """A curve with only every second one of its values."""
    values = curve.to_numpy().copy()
    values.flat[np.flatnonzero(~np.isnan(values))[::2]] = np.nan
    return curve.copy(data=values)


def assert_holds(made, curve):
    """The forecast has the curve's dims and time, and wide bands that hold most of its values."""
    band = made.band(0.99).isel(time=[0]).reindex_like(curve)
    assert made.mean.dims == curve.dims
    assert ((band["lower"] <= curve) & (curve <= band["upper"])).sum() >= 0.8 * curve.count()


def assert_keeps(made, part):
    """Every path has the values that were given, and the other cells are free."""
    paths = made.draws.isel(time=[0]).reindex_like(part)
    assert float(abs(paths - part).max()) < 1e-6 * float(abs(part).max())
    assert float(paths.std("sample").where(part.isnull()).min()) > 0


def forecast(model, curves, last, fit, folder):
    made = fit.forecast(2, random_seed=0)
    assert_holds(made, last)
    assert fit.curves.dims == made.history.dims == curves.dims
    until = made.mean.indexes["time"][-1] - fit.curves.indexes["time"][-1]
    xr.testing.assert_identical(fit.forecast(until, random_seed=0).mean, made.mean)
    assert len(made.to_frame()) == made.mean.count()


def update(model, curves, last, fit, folder):
    updated = fit.update(last)
    assert_allclose(updated.curves.reindex_like(curves), curves)
    assert updated.forecast(1).mean["time"] > last["time"].to_numpy()


def nowcast(model, curves, last, fit, folder):
    made = fit.update(in_part(last)).nowcast(random_seed=0)
    assert_keeps(made, in_part(last))
    assert_holds(made, last)


def scenario(model, curves, last, fit, folder):
    made = fit.forecast(2, given=in_part(last), random_seed=0)
    assert_keeps(made, in_part(last))
    assert 0 < made.scenario.probability < 1


def news(model, curves, last, fit, folder):
    found = fit.news(last)
    assert found.impact.sizes["observation"] == last.count()
    assert found.change.dims == curves.dims
    misses = abs(found.impact.sum("observation") - found.change)
    assert misses.max() < (0.3 if "moving" in folder.name else 1e-6) * abs(found.change).max()
    assert "the greatest impact" in repr(found)


def diagnose(model, curves, last, fit, folder):
    found = fit.diagnose()
    assert len([line for line in found.lines() if "quick" in line]) == len(fit.leaves)


def backtest(model, curves, last, fit, folder):
    methods = {"ours": model, "last curve": bf.classical.RandomWalk()}
    result = bf.backtest(curves, methods, n_origins=3, **QUICK)
    assert result.failures.empty
    assert set(curves.dims) - {"time"} < set(result.forecasts["crps"].dims)
    assert result.table().xs("ours", level="model")["coverage"].mean() > 0.6


def saving(model, curves, last, fit, folder):
    fit.save(folder / "fit.nc")
    again = bf.load(folder / "fit.nc")
    xr.testing.assert_identical(again.curves, fit.curves)
    assert_allclose(*(x.forecast(1, random_seed=0).draws for x in (again, fit)), rtol=1e-9)


def command(model, curves, last, fit, folder):
    fit.save(folder / "saved.nc")
    last.reset_coords(drop=True).drop_attrs(deep=False).rename("x").to_netcdf(folder / "new.nc")
    words = [folder / "new.nc", "--fit", folder / "saved.nc", "--out", folder / "out", "--quiet"]
    assert main(["forecast", *map(str, words), "--horizon", "2"]) == 0
    expected = fit.update(last).forecast(2, random_seed=0).to_frame()
    assert_allclose(pd.read_csv(folder / "out" / "forecast.csv")["mean"], expected["mean"])
    assert "How recent forecasts fared" in (folder / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    "operation", [forecast, update, nowcast, scenario, news, diagnose, backtest, saving, command]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_an_operation_works_or_is_refused_with_a_statistical_reason(shape, operation, tmp_path):
    (folder := tmp_path / shape).mkdir()
    if reason := REFUSED.get((shape, operation.__name__)):
        with pytest.raises(bf.InputError, match=reason):
            operation(*fitted(shape), folder)
    else:
        operation(*fitted(shape), folder)
