"""Series that go from hours to quarter-hours."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests import tables

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the reader's notes
FINE = tables.demand(24, 96).to_numpy().round(2)
TIMES = pd.date_range("2025-09-11", periods=FINE.size, freq="15min")
QUARTERS = pd.Series(FINE.ravel(), TIMES.rename("time"), name="price")
HOURS = QUARTERS.resample("h").mean()


def spanning(change="2025-10-01", hours=HOURS):
    """The series as it was published, and the quarter-hours that it stands for."""
    series = pd.concat([hours[hours.index < change], QUARTERS[change:]])
    expected = QUARTERS.where(change <= TIMES, np.repeat(HOURS.to_numpy(), 4))
    return series, expected.to_numpy().reshape(FINE.shape)


def by_ends(series):
    ends = [*series.index[1:], series.index[-1] + pd.Timedelta("15min")]
    return series.set_axis(pd.Index(ends, name="time")).reset_index()


def by_periods(series):
    days = series.index.normalize()
    periods = series.groupby(days).cumcount().to_numpy() + 1
    return pd.DataFrame({"date": days, "period": periods, "price": series.to_numpy()})


FORMS = {
    "stamps": pd.Series.reset_index,
    "ends": by_ends,
    "numbered periods": by_periods,
    "empty quarters": lambda series: series.reindex(QUARTERS.index).reset_index(),
}


@pytest.mark.parametrize("change", ["2025-10-01", "2025-09-13", "2025-10-04", "2025-09-30 22:00"])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_spans_the_change(form, change, saved):
    if " " in change and form in ("ends", "numbered periods"):
        change = "2025-09-20"  # these change at midnight
    series, expected = spanning(change)
    curves = bf.read_curves(saved(FORMS[form](series)))
    assert list(curves["grid"]) == list(range(0, 1440, 15))
    assert_allclose(curves, expected)
    assert "60 minutes apart" in curves.attrs["notes"]


def test_a_file_for_each_resolution(saved):
    series, expected = spanning()
    files = [saved(series[month].reset_index(), f"{month}.csv") for month in ("2025-09", "2025-10")]
    assert_allclose(bf.read_curves(files), expected)


def test_amounts_are_shared_out_and_summed(saved):
    series, expected = spanning(hours=4 * HOURS)
    assert_allclose(bf.read_curves(series.rename("y")), expected)
    fit = bf.FDFM(1).fit_em(4 * HOURS[:"2025-09-30"].rename("y"))
    assert_allclose(
        fit.update(QUARTERS["2025-10-01":].rename("y")).curves, 4 * HOURS.to_numpy().reshape(-1, 24)
    )


@pytest.mark.parametrize("form", ["stamps", "ends", "numbered periods"])
def test_a_saved_hourly_fit_takes_quarter_hours_as_they_come(form, saved, tmp_path):
    series, _ = spanning()
    table = FORMS[form](series)
    bf.FDFM(1).fit_em(saved(table[: 20 * 24])).save(tmp_path / "fit.nc")
    fit, expected = bf.load(tmp_path / "fit.nc"), HOURS.to_numpy().reshape(-1, 24)
    for later in (table, table[20 * 24 :]):
        assert_allclose(fit.update(saved(later)).curves, expected)
    if form != "numbered periods":  # whose morning cannot show how many the day will have
        morning = fit.update(saved(table[20 * 24 :][: 4 * 9 + 2]))
        assert_allclose(morning.curves[-1], np.where(np.arange(24) < 9, expected[20], np.nan))
        assert_allclose(morning.update(saved(table)).curves, expected)


def test_a_cheap_day_is_no_amount_and_a_fit_remembers_what_is_one():
    day, next_day = QUARTERS["2025-10-01"], QUARTERS["2025-10-02"]
    prices = bf.FDFM(1).fit_em(HOURS[:"2025-09-30"])
    assert_allclose(prices.update(day / 4).curves[-1], HOURS["2025-10-01"] / 4)
    energy = bf.FDFM(1).fit_em(4 * HOURS[:"2025-09-30"].rename("y")).update(day.rename("y"))
    assert_allclose(energy.update(4 * next_day.rename("y")).curves[-1], 16 * HOURS["2025-10-02"])


def test_amounts_that_swing_are_known_by_their_unit_or_asked_about():
    gusts = np.exp(np.random.default_rng(0).normal(0, 0.7, (24, 1)))
    series, expected = spanning(hours=4 * HOURS)
    series = series * gusts[(series.index - TIMES[0]).days, 0]
    assert_allclose(bf.read_curves(series.rename("Wind [MWh]")), gusts * expected)
    with pytest.raises(bf.InputError, match="amounts=True or amounts=False"):
        bf.read_curves(series.rename("y"))
    assert_allclose(bf.read_curves(series.rename("y"), amounts=True), gusts * expected)
    assert_allclose(
        bf.read_curves(series.rename("y"), amounts=False)[0], 4 * gusts[0] * expected[0]
    )


def test_a_zone_that_stays_hourly_takes_the_others_resolution():
    series, expected = spanning(hours=4 * HOURS)
    zones = {"a": series.rename("y"), "b": 4 * HOURS.rename("y")}
    for curves in (bf.read_curves(zones), bf.FDFM(1).fit_em(zones).curves):
        assert_allclose(curves, [expected, HOURS.repeat(4).to_numpy().reshape(FINE.shape)])


def test_a_span_that_ends_before_the_change_is_hourly():
    assert_allclose(
        bf.read_curves(spanning()[0], end="2025-09-30"), HOURS[:480].to_numpy().reshape(-1, 24)
    )


def test_a_regressor_that_is_still_hourly_serves_quarter_hours():
    wind = pd.Series(np.random.default_rng(0).normal(size=len(HOURS)), HOURS.index)
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True))
    fit = model.fit_em(spanning()[0], regressors={"wind": wind})
    assert_allclose(fit.curves["wind"].to_numpy().ravel(), np.repeat(wind, 4))


def test_values_that_are_missing_by_chance_stay_gaps():
    is_kept = np.random.default_rng(0).random(len(QUARTERS)) < 0.6
    assert bf.read_curves(QUARTERS[is_kept]).count() == is_kept.sum()
