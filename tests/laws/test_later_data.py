"""Later values, dates and regressors, for one table and for a group."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests import tables
from tests.tables import QUICK, demand

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
HEATED = tables.heated()
GROUP = bf.Group(bf.FDFM(2))


@pytest.fixture(scope="module")
def heated():
    return bf.FDFM(1, mean=bf.MeanCurve(regressors=True)).fit_em(HEATED[:-1])


def total(fit):
    return fit.forecast(1, random_seed=0).total().median[0]


def tie(draws):
    return np.corrcoef(draws[:, 0, 0].sum("grid"), draws[:, 1, 0].sum("grid"))[0, 1]


def test_a_mistyped_year_is_refused_and_a_real_gap_can_be_confirmed():
    table = demand(50).to_pandas()
    fit = bf.FDFM(1).fit_em(table[:-1])
    late = table[-1:].rename(lambda day: day.replace(year=2022))
    with pytest.raises(bf.InputError, match="no curve between 2021-04-18 and 2022-04-19"):
        fit.update(late)
    assert len(fit.update(late, revise=True).curves) == 50 + 365
    whole = demand(200).to_pandas()
    with pytest.raises(bf.InputError, match="no curve between"):
        bf.FDFM(1).fit_em(whole.rename({whole.index[-1]: pd.Timestamp("2022-09-16")}))


def test_rows_that_are_dated_ahead_and_empty_do_not_move_the_forecast(tmp_path):
    sheet = demand(70).to_pandas()
    sheet[50:] = np.nan
    sheet.to_csv(path := tmp_path / "sheet.csv")
    earlier = bf.FDFM(1).fit_em(sheet[:45])
    fits = bf.FDFM(1).fit_em(bf.read_curves(path)), bf.FDFM(1).fit_em(sheet)
    for fit in (*fits, earlier.update(path), earlier.update(sheet)):
        assert fit.forecast(1).mean.indexes["time"][0] == sheet.index[50]


def test_a_correction_counts_however_large_the_value():
    table = demand() + 5e8
    fit = bf.FDFM(1).fit_em(table)
    assert_allclose(fit.update(table[-1:] + 3, revise=True).curves[-1] - table[-1], 3)
    with pytest.raises(bf.InputError, match="differs"):
        fit.update(table[-1:] + 3)


def test_a_measured_regressor_replaces_its_forecast(heated):
    morning = HEATED[-1:].where(HEATED["grid"] < 4)
    forecast = morning.assign_coords(temperature=morning["temperature"] + 4)
    fits = heated.update(forecast).update(morning), heated.update(morning)
    assert_allclose(*(fit.nowcast(n_paths=20, random_seed=0).draws for fit in fits))


@pytest.mark.parametrize(
    ("convert", "words"),
    [
        (lambda x: 32 + 1.8 * x, "Fahrenheit"),
        (lambda x: x + 273, "kelvin"),
        (lambda x: x / 1000, "too small"),
    ],
)
def test_a_regressor_in_other_units_is_refused(heated, convert, words):
    other = convert(HEATED["temperature"][-1:])
    with pytest.raises(bf.InputError, match=words):
        heated.forecast(1, regressors={"temperature": other})
    with pytest.raises(bf.InputError, match=words):
        heated.update(HEATED[-1:].assign_coords(temperature=other.variable))


@pytest.mark.parametrize(("scale", "offset"), [(1.8, 32), (1, 273), (10, 0), (0.01, 0)])
@pytest.mark.parametrize("first", [0, -20, -1])
def test_other_units_are_refused_however_far_back_the_new_file_goes(heated, scale, offset, first):
    other = scale * HEATED["temperature"][first:] + offset
    with pytest.raises(bf.InputError, match="in the units that were fitted"):
        heated.update(HEATED[first:].assign_coords(temperature=other.variable))


def test_regressors_with_dates_revise_curves_that_are_not_given_again(heated):
    measured = HEATED["temperature"].to_pandas() + 0.5
    later = heated.update(HEATED[-1:].to_pandas(), regressors={"temperature": measured})
    assert_allclose(later.curves["temperature"], measured)


def test_a_cold_snap_is_not_a_change_of_units(heated):
    cold = (HEATED["temperature"][-2:-1] - 32).to_numpy() / 1.8
    assert heated.forecast(1, regressors={"temperature": cold}).median.mean() < 60


def test_a_hot_day_is_forecast_and_a_gap_code_is_not(heated):
    hot = HEATED["temperature"][-1:] + 8
    assert (
        heated.forecast(1, regressors={"temperature": hot}).median.mean() > HEATED[-1].mean() + 15
    )
    with pytest.raises(bf.InputError, match="'temperature' is -999 at 2021-05-09"):
        heated.forecast(1, regressors={"temperature": hot.where(hot["grid"] != 3, -999)})


def test_a_nowcast_without_the_afternoons_regressor_is_refused(heated):
    morning = heated.update(HEATED[-1:, :4])
    with pytest.raises(bf.InputError, match="needs regressor 'temperature'"):
        morning.nowcast()


@pytest.mark.parametrize(
    "model", [bf.FDFM(2), bf.Auto(max_seconds=0.01)], ids=["named", "searched"]
)
def test_a_total_counts_a_constant_series_and_follows_it_when_it_moves(model, tmp_path):
    homes = demand()
    fit = bf.Group(model).fit({"homes": homes[:80], "pump": 0 * homes[:80] + 70}, **QUICK)
    assert_allclose(total(fit) - fit["homes"].forecast(1, random_seed=0).median[0], 70, atol=3)
    fit.save(tmp_path / "fit.nc")
    later = bf.load(tmp_path / "fit.nc").update({"homes": homes[80:], "pump": 0 * homes[80:] + 20})
    assert_allclose(later["pump"].forecast(1).median, 20)


@pytest.mark.parametrize("name", ["TOTAL", "whole grid"])
def test_a_total_counts_each_series_once(name):
    a, b, c = (demand(40, seed=seed) for seed in range(3))
    fit = GROUP.fit({"a": a, "b": b, "c": c, "a and b": a + b, name: (a + b + c).round(1)}, **QUICK)
    with pytest.warns(bf.FitWarning, match=f"leaves out .*'{name}', which is"):
        assert_allclose(total(fit), (a + b + c).median("time"), rtol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_is_found_despite_a_false_reading_or_a_negative_part(sign):
    load, other = demand(), sign * demand(seed=1, size=60.0)
    series = {"load": load.copy(), "other": other, "system": load + other}
    series["load"][40, 3] *= 50
    with pytest.warns(bf.FitWarning, match="leaves out 'system', which is the sum"):
        assert_allclose(total(GROUP.fit(series, **QUICK)), (load + other).median("time"), rtol=0.1)


@pytest.mark.parametrize("common", [False, True])
def test_a_constant_series_stays_so_through_gaps_and_while_others_move(common, tmp_path):
    series = {"a": demand(), "b": demand(seed=1), "pump": 0 * demand() + 70}
    group = bf.Group(bf.FDFM(2), common=common)
    group.fit({name: table[:80] for name, table in series.items()}, **QUICK).save(tmp_path / "f.nc")
    fit = bf.load(tmp_path / "f.nc")
    others = {name: 1.1 * series[name][80:] for name in "ab"}
    for later in (others, others | {"pump": series["pump"][80:81, :6]}):
        assert_allclose(fit.update(later)["pump"].forecast(2).draws, 70)
    assert_allclose(fit.update({"pump": series["pump"][80:81, :6]})["pump"].forecast(1).draws, 70)


def test_a_total_names_the_series_that_ended_or_could_not_be_fitted():
    fit = GROUP.fit({"live": demand(), "dead": demand(30, seed=1), "new": demand()[-3:]}, **QUICK)
    said = "'new', which could not be fitted, 'dead', which has had no value since 2021-03-30"
    with pytest.warns(bf.FitWarning, match=said):
        assert_allclose(total(fit), demand().median("time"), rtol=0.15)


@pytest.mark.parametrize("transform", ["auto", None, "sqrt"])
def test_a_village_shares_a_common_curve_with_a_city(transform):
    series = {"village": demand(size=2.0), "city": demand(size=5e4, seed=1)}
    fit = bf.Group(bf.FDFM(2, transform=transform), common=True).fit(series, **QUICK)
    for name, table in series.items():
        made = fit[name].forecast(1, random_seed=0)
        assert_allclose(made.median[0], table.median("time"), rtol=0.15)
        assert_allclose(made.draws.std("sample").mean(), table.diff("time").std(), rtol=0.5)


def test_a_later_files_unknown_series_are_named(tmp_path):
    frames = {"a": demand(41).to_pandas(), "b": demand(41, seed=1).to_pandas()}
    first = pd.concat({name: frame[:40] for name, frame in frames.items()}, names=["site"])
    first.to_csv(tmp_path / "first.csv")
    pd.concat({"a": frames["a"][40:], "bb": frames["b"][40:]}, names=["site"]).to_csv(
        tmp_path / "day.csv"
    )
    fit = GROUP.fit(bf.read_curves(tmp_path / "first.csv", by="site"), **QUICK)
    with pytest.warns(bf.FitWarning, match="the values of 'bb' are left out"):
        fit.update(tmp_path / "day.csv")


def test_a_new_series_is_tied_as_closely_as_an_old_one():
    east, west = tables.zones(240)
    long, short = (GROUP.fit({"east": east, "west": west[-n:]}, **QUICK) for n in (240, 40))
    ties = [tie(fit.forecast(1, random_seed=0).draws) for fit in (long, short)]
    assert ties[1] == pytest.approx(ties[0], abs=0.1)


def test_every_position_is_tied_as_closely_for_a_long_horizon():
    table = demand(160)
    fit = GROUP.fit({"a": table, "b": table * demand(160, seed=1, size=1.0) ** 0.05}, **QUICK)
    spreads = [fit.forecast(h, random_seed=0).draws[:, :, 0].diff("series") for h in (1, 150)]
    assert_allclose(*(spread.std("sample") for spread in spreads), rtol=0.3)


def hourly(zone="Europe/Berlin", start="2021-01-04", n_days=31):
    """Readings that are about ten times the local hour."""
    times = pd.date_range(start, periods=24 * n_days, freq="h", tz=zone)
    noise = np.random.default_rng(0).normal(size=len(times))
    return pd.Series(10.0 * times.hour + noise, times, name="load")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "+01:00"])
@pytest.mark.parametrize("other", ["UTC", "America/New_York"])
def test_readings_and_regressors_in_another_zone_keep_their_instants(zone, other):
    load = hourly(zone)
    heat = load.rename("heat") % 7
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True))
    fit = model.fit_em(bf.read_curves(load[:-24]), regressors={"heat": heat.tz_convert(other)})
    updated = fit.update(load[-24:].tz_convert(other), regressors={"heat": heat.tz_convert(other)})
    assert_allclose(updated.curves.values.ravel(), load)
    assert_allclose(updated.curves["heat"].values.ravel(), heat)


def test_series_that_follow_different_clocks_are_refused():
    with pytest.raises(bf.InputError, match="different clocks, America/New_York, Europe/Berlin"):
        bf.read_curves({"a": hourly(), "b": hourly("America/New_York")})
    same = bf.read_curves({"a": hourly(), "b": hourly("+01:00")})
    assert same["grid"].attrs["zone"] == "Europe/Berlin"
