"""A common curve with departures, and Li and Lee's model of the same."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.several import apart

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
WALK = bf.FDFM(1, dynamics=bf.AR(0, integrated=True, drift=True), transform="log")
YEARS, AGES = np.arange(1970, 2020), np.arange(50, 91, 5)
LEVELS = {"women": -0.2, "men": 0.2}
SIZES = pd.DataFrame(1e5, YEARS, AGES)

pytestmark = pytest.mark.filterwarnings("ignore:.*This quick fit")  # the departures are faint


@pytest.fixture(scope="module")
def rates():
    """One trend. The men's departure from it has fallen, so that their own trend is steeper."""
    rng = np.random.default_rng(0)
    trend = np.cumsum(rng.normal(-0.02, 0.01, len(YEARS)))
    swing = 0.12 * np.cos(np.linspace(0, np.pi, len(YEARS)))
    logs = trend[:, None] - 9 + 0.08 * AGES
    return {
        name: pd.DataFrame(
            np.exp(logs + level * (1 + swing[:, None] / 0.2) + rng.normal(0, 0.01, logs.shape)),
            YEARS,
            AGES,
        )
        for name, level in LEVELS.items()
    }


@pytest.fixture(scope="module")
def deaths(rates):
    rng = np.random.default_rng(1)
    return {name: (x * SIZES).map(rng.poisson) for name, x in rates.items()}


@pytest.fixture(scope="module")
def fitted(deaths):
    past = {name: table[:-2] for name, table in deaths.items()}
    return bf.Group(WALK, common=True).fit(past, exposures=SIZES, **QUICK)


def men_over_women(fit):
    medians = fit.forecast(50, random_seed=0).median[:, -1]
    return medians.sel(series="men") / medians.sel(series="women")


def test_the_common_curve_of_counts_is_the_pooled_rate(deaths):
    sizes = {"women": SIZES, "men": 3 * SIZES}
    tables = apart(as_table(deaths, None, sizes))
    split = CommonCurve(None)
    common = split.of(tables)
    assert_allclose(common.values, sum(deaths.values()) / sum(sizes.values()))
    ratio = split.departure("men", tables["men"], common)
    assert_allclose(ratio.values * ratio.exposures, deaths["men"])
    assert_allclose(split.combined("men", common.values, ratio.values, ratio), tables["men"].values)


@pytest.mark.parametrize("kind", ["counts", "log", None])
def test_the_common_curve_does_not_jump_when_a_series_is_absent(kind, rates):
    given = {k: x * SIZES for k, x in rates.items()} if kind == "counts" else rates
    given = {k: np.log(x) for k, x in given.items()} if kind is None else given
    sizes = SIZES if kind == "counts" else None
    split = CommonCurve("log" if kind else None)
    whole, spliced = (
        split.of(apart(as_table(tables, None, sizes))).values
        for tables in (given, given | {"women": given["women"][3:-2]})
    )
    # The women's departure is up to 0.32 in logs, and moves by under 0.01 in those years.
    assert_allclose(*(np.log(x) if kind else x for x in (spliced, whole)), atol=0.03)


def test_apart_the_sexes_cross_and_with_a_common_curve_they_do_not(fitted, deaths):
    assert (men_over_women(bf.Group(WALK).fit(deaths, exposures=SIZES, **QUICK)) < 1).all()
    assert (men_over_women(fitted) > 1.1).all()


@pytest.mark.parametrize("transform", ["log", None])
def test_rates_and_ordinary_values(transform, rates):
    tables = {k: x if transform else np.log(x) for k, x in rates.items()}
    model = bf.FDFM(1, dynamics=WALK.dynamics, transform=transform)
    fit = bf.Group(model, common=True).fit({k: x[:-1] for k, x in tables.items()}, **QUICK)
    median = fit.forecast(1, random_seed=0).median[:, 0]
    logs = np.log(median) if transform else median
    assert_allclose(logs, [np.log(x.iloc[-1]) for x in rates.values()], atol=0.06)


def test_one_series_of_it(fitted):
    men = fitted["men"]
    assert men.departure.curves.name == "ratio" and men.common.model.dynamics == WALK.dynamics
    part = fitted.forecast(5, grid=[65, 72], n_paths=4000, random_seed=0).sel(series="men")
    alone = men.forecast(5, grid=[65, 72], n_paths=4000, random_seed=1)
    assert_allclose(alone.quantile([0.1, 0.9]), part.quantile([0.1, 0.9]), rtol=0.01)
    with pytest.raises(bf.InputError, match="conditioned on a scenario"):
        fitted.forecast(1, given={"men": {65: [0.01]}})


def test_one_series_takes_a_frame_of_regressors(rates):
    heat = pd.DataFrame({"heat": np.random.default_rng(3).standard_normal(len(YEARS))}, YEARS)
    warm = {name: table.mul(np.exp(0.2 * heat["heat"]), axis=0) for name, table in rates.items()}
    model = bf.FDFM(1, dynamics=WALK.dynamics, mean=bf.MeanCurve(regressors=True), transform="log")
    past = {name: table[:-1] for name, table in warm.items()}
    fit = bf.Group(model, common=True).fit(past, regressors=heat, **QUICK)
    plain, hot = (fit["men"].forecast(1, regressors=heat + x, random_seed=0) for x in (0, 1))
    assert_allclose(np.log(hot.median / plain.median), 0.2, atol=0.02)


def test_updating_in_any_order_and_saving(fitted, deaths, tmp_path):
    fitted.update({"men": deaths["men"]}, exposures=SIZES).save(tmp_path / "fit.nc")
    in_turn = bf.load(tmp_path / "fit.nc").update({"women": deaths["women"]}, exposures=SIZES)
    at_once = fitted.update(deaths, exposures=SIZES)
    first, second = (fit.forecast(2, random_seed=0) for fit in (in_turn, at_once))
    assert list(first.mean["time"]) == [2020, 2021]
    xr.testing.assert_allclose(first.mean, second.mean, rtol=1e-3)


def test_life_tables_counts_and_their_total(fitted):
    made = fitted.forecast(2, random_seed=0)
    years = bf.actuarial.life_expectancy(made, 65)
    own = bf.actuarial.life_expectancy(made.sel(series="men"), 65)
    assert_allclose(years.draws.sel(series="men"), own.draws)
    assert_allclose(years.history.sel(series="men"), own.history)
    with pytest.raises(bf.InputError, match="rates do not add up"):
        made.total()
    total = fitted.forecast(2, exposures=SIZES, random_seed=0).total()
    assert_allclose(total.mean, 1e5 * made.mean.sum("series"))
    assert (total.draws % 1 == 0).all()


def test_every_series_is_closed_at_the_oldest_ages(rates):
    spoilt = {name: table.copy() for name, table in rates.items()}
    spoilt["men"][90] = 0.0
    model = bf.FDFM(1, dynamics=WALK.dynamics, transform="log", closed_above=85)
    made = bf.Group(model, common=True).fit(spoilt, **QUICK).forecast(1, random_seed=0)
    assert_allclose(made.median[:, 0, -1], [x.iloc[-1, -1] for x in rates.values()], rtol=0.1)


def test_li_lee_recovers_its_own_model():
    rng = np.random.default_rng(2)
    years = np.arange(1700, 2000)
    index = np.zeros(len(years))
    for t in range(1, len(years)):
        index[t] = 0.8 * index[t - 1] + 0.05 * rng.standard_normal()
    common = -4 - 0.002 * np.outer(np.arange(len(years)), [2, 1, 1])
    shape = np.array([1.0, 2.0, 1.0])
    sizes = {"large": pd.DataFrame(1e12, years, [60, 70, 80])}
    sizes["small"] = sizes["large"] / 1e4
    logs = {"large": common, "small": common + 0.3 + np.outer(index, shape)}
    deaths = {name: (sizes[name] * np.exp(logs[name])).round() for name in sizes}
    fit = bf.classical.LiLee().fit(deaths, exposures=sizes)
    departure = fit.departures["small"]
    assert_allclose(departure.b, shape / 4, atol=0.005)
    assert_allclose(departure.ar, np.polyfit(index[:-1], index[1:], 1)[0], atol=0.005)
    far = np.log(fit.forecast(40, n_paths=4000, random_seed=0).draws[:, :, -1])
    gaps = far.sel(series="small") - far.sel(series="large")
    assert_allclose(gaps.std("sample"), shape * index.std(), rtol=0.1)
    assert_allclose(gaps.mean("sample"), 0.3 + shape * index.mean(), atol=0.02)


def test_a_backtest_of_rates_has_no_total(deaths):
    models = {"li-lee": bf.classical.LiLee(), "apart": bf.classical.PoissonLeeCarter()}
    result = bf.backtest(deaths, models, 47, exposures=SIZES, random_seed=0, progressbar=False)
    assert list(result.forecasts["series"]) == ["women", "men"]
    assert (result.table()["n"] == 3 * len(AGES)).all() and result.table()["crps"].notna().all()


def lines_at(**grids):
    """Series at their own positions, whose values are 50 apart and rise by 1 along the grid."""
    rng = np.random.default_rng(0)
    level = rng.normal(0, 0.3, (60, 1))
    return {
        name: pd.DataFrame(
            50 * i + level + grid + rng.normal(0, 0.1, (60, len(grid))), columns=grid
        )
        for i, (name, grid) in enumerate(grids.items(), 1)
    }


def test_a_series_is_forecast_rightly_at_positions_that_only_another_has():
    tables = lines_at(coarse=np.arange(2, 11, 2), fine=np.arange(1, 7))
    fit = bf.Group(bf.FDFM(1, transform=None), common=True).fit(tables, **QUICK)
    made = fit.forecast(1, [2, 3, 4, 5], random_seed=0).mean.isel(time=0)
    assert_allclose(made, np.add.outer([50, 100], [2, 3, 4, 5]), atol=0.5)


def test_series_with_no_position_in_common_have_no_common_curve():
    tables = lines_at(even=np.arange(2, 11, 2), odd=np.arange(1, 10, 2))
    with pytest.raises(bf.InputError, match="no two series have a value at the same time"):
        bf.Group(bf.FDFM(1), common=True).fit(tables, **QUICK)
