"""Inputs that could give a wrong result without a word are refused, flagged or put right."""

from dataclasses import replace

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.scales.transforms import is_safe, suggest

QUICK = {"sampler": "quick", "draws": 50, "random_seed": 0, "progressbar": False}
AGES = np.arange(50, 111)
RATES = pd.Series(0.003 * np.exp(0.1 * (AGES - 50)), AGES)


def noise(times, width=4):
    return pd.DataFrame(np.random.default_rng(0).standard_normal((len(times), width)), times)


@pytest.mark.parametrize("unit", [100, 1000, 100_000])
@pytest.mark.parametrize(
    "measure", [bf.actuarial.life_table, bf.actuarial.life_expectancy, bf.actuarial.annuity]
)
def test_a_life_table_refuses_rates_that_are_not_per_person(measure, unit):
    for rates in (RATES, RATES.loc[100:], pd.DataFrame([RATES / unit, RATES], [2000, 2001])):
        with pytest.raises(bf.InputError, match="cannot be a death rate per person"):
            measure(unit * rates)


def test_true_rates_above_one_pass():
    rates = RATES.mask(AGES > 104, 4.0).mask(AGES == 93, 1.5)
    assert 20 < bf.actuarial.life_expectancy(rates, 50) < 35
    assert_allclose(bf.actuarial.life_expectancy(rates.loc[110:], 110), 0.25)


def test_rates_are_not_taken_as_counts():
    rates = 0.01 * np.exp(0.03 * noise(range(1990, 2020), 6))
    exposures = 0 * rates + 1e5
    with pytest.raises(bf.InputError, match="are rates, not counts"):
        bf.FDFM(1).fit(rates, exposures=exposures, **QUICK)
    with pytest.warns(bf.FitWarning, match="may be rates per 1,000"):
        bf.backtest(
            1000 * rates, {"": bf.classical.RandomWalk()}, exposures=exposures, progressbar=False
        )


@pytest.mark.parametrize("by_em", [False, True])
@pytest.mark.parametrize("is_curve", [False, True])
def test_a_backtest_lists_the_origins_that_lack_a_regressor(by_em, is_curve):
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True))
    days = pd.date_range("2024-01-01", periods=60)
    heat = 100 + noise(days)[::-1].set_axis(days)
    heat = heat if is_curve else heat[0]
    curves = noise(days).add(heat, axis=0)
    heat.iloc[(-1, 2) if is_curve else -1] = np.nan
    models = {"": bf.classical.EM(model) if by_em else model}
    with pytest.warns(bf.FitWarning, match="'heat' has no value at 2024-02-29"):
        result = bf.backtest(curves, models, 50, n_origins=3, regressors={"heat": heat}, **QUICK)
    assert list(result.failures["origin"]) == [days[-2]]
    assert result.table()["rmse"].item() < 2


@pytest.mark.parametrize(
    ("which", "first", "message"),
    [
        ("DE", "1985-01-01", "'DE' has no holiday in 1985, 1986"),
        (["2023-12-25"], "2023-01-01", "list of holidays has no holiday in 2024"),
    ],
)
def test_years_without_a_calendar_are_named(which, first, message):
    model = bf.FDFM(1, mean=bf.MeanCurve(holidays=which))
    with pytest.warns(bf.FitWarning, match=message):
        model.fit_em(noise(pd.date_range(first, periods=400)))


def test_a_holiday_that_the_fit_has_not_seen_is_named():
    curves = noise(pd.date_range("2023-10-10", "2023-12-27"))
    model = bf.FDFM(1, mean=bf.MeanCurve(holidays="DE"))
    em = model.fit_em(curves[:-4])
    for call in (
        lambda: em.forecast(2),
        lambda: em.update(curves),
        lambda: bf.backtest(curves, {"": model}, 74, **QUICK),
    ):
        with pytest.warns(bf.FitWarning, match="seen no holiday.*2023-12-25"):
            call()


def test_a_calendar_of_the_holidays_package():
    assert bf.MeanCurve(holidays=holidays.US()) == bf.MeanCurve(holidays="US")
    assert bf.MeanCurve(holidays=holidays.DE(subdiv="BY", years=2020)).holidays == "DE-BY"
    own = holidays.US(observed=False)
    own["2024-03-05"] = "stocktaking"
    dates = bf.MeanCurve(holidays=own).holidays
    assert {"2024-03-05", "2021-07-04", "2050-12-25"} < set(dates)
    assert "2021-07-05" not in dates
    assert own.years == {2024}
    assert {"2024-07-14", "2024-10-03"} < set(
        bf.MeanCurve(holidays=holidays.FR() + holidays.DE()).holidays
    )


@pytest.mark.filterwarnings("ignore:EM had not converged")  # the data have no factor to find
def test_the_week_end_is_the_countrys_own():
    days = pd.date_range("2021-01-01", "2023-04-22")
    calendar = holidays.SA(years=range(2021, 2024))
    is_day_off = days.isin(pd.to_datetime(list(calendar))) & ~days.day_of_week.isin([4, 5])
    curves = 0.1 * noise(days).sub(300.0 * is_day_off, axis=0)
    em = bf.FDFM(1, mean=bf.MeanCurve(holidays="SA")).fit_em(curves)
    assert_allclose(em.forecast(1).mean, -30, atol=0.2)  # a Sunday in Eid
    assert_allclose(em.effects()["week-end holiday"]["mean"], 0, atol=0.2)


@pytest.mark.parametrize(
    ("week", "length"), [("Sun Mon Tue Wed Thu", 12), ("Sat Sun Mon Tue Wed", 40)]
)
def test_forecasts_keep_to_a_week_without_fridays(week, length):
    days = pd.bdate_range("2024-01-07", periods=length + 7, freq="C", weekmask=week)
    made = bf.FDFM(1).fit_em(noise(days[:length])).forecast(7)
    assert list(made.mean.indexes["time"]) == list(days[length:])


@pytest.fixture(scope="module")
def yields():
    """They fall toward zero and grow calmer as they do. After 100 months they cross it."""
    rng = np.random.default_rng(0)
    roots = np.linspace(2.6, 0.3, 100) + 0.04 * rng.standard_normal(100).cumsum()
    early = (roots[:, None] + np.linspace(0, 0.5, 5) + 0.02 * rng.standard_normal((100, 5))) ** 2
    late = early[-1] - np.linspace(0, 1.5, 20)[:, None] + 0.02 * rng.standard_normal((20, 5))
    return bf.read_curves(np.vstack([early, late]))


def test_no_transform_with_a_floor_for_values_that_may_cross_it(yields):
    assert yields[:100].min() > 0 > yields[-1].max() - 0.5
    for table in (yields[:100], yields[:100] / 100):
        assert suggest(as_table(table)) in (None, "asinh")
    steady = bf.read_curves(np.exp(noise(range(200))))
    assert suggest(as_table(steady)) == "log"
    assert is_safe("log", as_table(steady.rename("Day-ahead price")))
    spikes = np.random.default_rng(0).standard_t(1, steady.shape).clip(-30, 30)
    assert not is_safe("log", as_table(steady.copy(data=np.exp(0.03 * spikes))))
    assert is_safe("sqrt", as_table(np.maximum(steady - 1, 0)))
    assert is_safe("logit", as_table(steady / (1 + steady)))


def test_a_backtest_of_auto_survives_negative_yields(yields):
    auto = bf.Auto(n_factors=1, noise=bf.Noise(), dynamics=bf.AR(0, integrated=True))
    assert bf.backtest(yields, {"": auto}, 100, **QUICK).failures.empty


def test_auto_chooses_again_when_the_curves_leave_its_range():
    curves = np.exp(noise(range(70)))
    curves.iloc[63, 1] = -1.0
    auto = bf.Auto(n_factors=1, noise=bf.Noise(), dynamics=bf.AR(1))
    assert auto.select(curves[:60], progressbar=False).model.transform == "log"
    assert bf.backtest(curves, {"": auto}, 60, **QUICK).failures.empty


@pytest.mark.parametrize("transform", ["sqrt", "log"])
def test_an_update_takes_values_beyond_the_transforms_range(yields, transform, tmp_path):
    em = bf.FDFM(1, transform=transform).fit_em(yields[:100])
    with pytest.warns(bf.FitWarning, match="out of the range.*transform='asinh'"):
        updated = em.update(yields[100:])
    updated.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").curves.equals(yields)
    floors = yields.where(yields > 0).min("time")
    as_given = replace(updated, model=replace(em.model, screen=False))
    expected = replace(as_given, table=as_table(np.maximum(yields, floors))).forecast(
        1, random_seed=0
    )
    assert_allclose(as_given.forecast(1, random_seed=0).mean, expected.mean)
    assert (updated.forecast(1, random_seed=0).median < yields[-12]).all()
