"""Wild values, gap codes and stuck meters are set aside. Spikes and lasting changes are not."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.examine.shocks import Pace, passing_shocks
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
DEMAND = tables.demand()
HEATED = tables.heated()
WITH_HEAT = bf.FDFM(2, mean=bf.MeanCurve(regressors=True))


def deciles(fit, **options):
    return fit.forecast(1, random_seed=0, **options).quantile([0.1, 0.5, 0.9]).to_numpy()[:, 0]


def changed(table, cells, value):
    table = table.copy(deep=True)
    table[cells] = value
    return table


@pytest.fixture(scope="module")
def fit():
    return bf.FDFM().fit(DEMAND[:70], **QUICK)


@pytest.mark.parametrize("value", [30_000, 900, 0, -500])
def test_a_spike_in_an_update_is_a_gap_and_is_kept(fit, value):
    with pytest.warns(bf.FitWarning, match=f"1 wild value: .{value} at 2021-05-10, position 4"):
        spiked = fit.update(changed(DEMAND[70:71], (0, 4), value))
    assert_allclose(deciles(spiked), deciles(fit.update(changed(DEMAND[70:71], (0, 4), np.nan))))
    assert spiked.curves[-1, 4] == value
    assert spiked.set_aside["value"].tolist() == [value]


def test_spikes_of_several_sizes_at_a_fit_leave_the_bands(fit):
    table = DEMAND[:70].copy()
    table.to_numpy()[[0, 20, 41, 69], [2, 9, 0, 5]] *= [3, 20, 0.1, 500]
    spiked = bf.FDFM().fit(table, **QUICK)
    assert len(spiked.set_aside) == 4
    assert_allclose(deciles(spiked), deciles(fit), rtol=0.02)


def test_a_day_in_other_units_counts_once_two_more_agree(fit):
    later = 1000 * DEMAND[70:73]
    assert len(fit.update(later[:2]).set_aside) == 20
    assert fit.update(later[:2]).update(later[2:]).set_aside.empty


def test_a_file_of_gap_codes_never_counts(fit, tmp_path):
    (0 * DEMAND[70:75] - 999).to_pandas().to_csv(tmp_path / "days.csv")
    updated = fit.update(tmp_path / "days.csv")
    assert set(updated.set_aside["reason"]) == {"gap code"}
    assert_allclose(deciles(updated)[1], fit.forecast(6, random_seed=0).median[-1], rtol=0.02)


def test_gap_codes_in_a_frame_are_gaps_however_many():
    is_gap = np.random.default_rng(0).random(DEMAND.shape) < 0.2
    coded, empty = (DEMAND.to_pandas().mask(is_gap, x) for x in (-99.9, np.nan))
    assert_allclose(*(deciles(bf.FDFM().fit(table, **QUICK)) for table in (coded, empty)))


def test_a_stuck_meter_leaves_the_days_shape():
    with pytest.warns(bf.FitWarning, match="set aside 80 stuck readings"):
        stuck = bf.FDFM().fit(changed(DEMAND, np.s_[-8:], 231.7), **QUICK)
    assert_allclose(deciles(stuck)[1], DEMAND.median("time"), rtol=0.05)


def test_a_day_stuck_at_the_peak_is_no_ceiling():
    table = changed(DEMAND, 11, DEMAND.max())
    assert bf.Auto(max_seconds=0.01).select(table, progressbar=False).model.bounds is None


def test_one_value_as_far_out_as_a_stretch_of_its_own_curve_is_kept():
    rng = np.random.default_rng(0)
    prices = pd.DataFrame(30 + 8 * rng.standard_normal((71, 1)) + rng.standard_normal((71, 24)))
    fit = bf.FDFM().fit(prices[:70], **QUICK)
    day = changed(prices[70:], 23, -70.0)
    assert len(fit.update(day).set_aside) == 1
    day.iloc[0, :12] -= 100
    assert fit.update(day).set_aside.empty


def test_screen_false_keeps_every_reading():
    kept = bf.FDFM(2, screen=False).fit_em(changed(DEMAND, (30, 4), 2000))
    assert kept.set_aside.empty and kept.fitted_curves[30, 4] == 2000


def test_a_real_price_spike_widens_the_bands():
    prices = tables.prices()
    fit = bf.FDFM.preset("electricity_price").fit(prices[:-1], **QUICK)
    calm, spiked = (fit.update(changed(prices[-1:], np.s_[0, 6:9], x)) for x in (45, 4000))
    assert_allclose(
        deciles(spiked), deciles(replace(spiked, model=replace(fit.model, screen=False)))
    )
    assert np.ptp(deciles(spiked), axis=0).mean() > np.ptp(deciles(calm), axis=0).mean()


def test_what_a_season_a_holiday_or_a_regressor_explains_is_not_wild():
    months = DEMAND.assign_coords(time=pd.date_range("2010-01-01", periods=90, freq="MS"))
    assert bf.FDFM(1).fit_em(changed(months, np.s_[11::12], 4 * months[11::12])).set_aside.empty
    shut = changed(DEMAND, 35, 0)  # on Easter Monday
    assert len(bf.FDFM(1).fit_em(shut).set_aside) == 10
    assert bf.FDFM(1, mean=bf.MeanCurve(holidays="DE")).fit_em(shut).set_aside.empty
    strike = {"strike": 1.0 * (np.arange(90) == 35)}
    assert WITH_HEAT.fit_em(shut, regressors=strike).set_aside.empty


@pytest.mark.parametrize("row", [30, 65])
@pytest.mark.parametrize("value", [-9999, 250])
def test_a_false_regressor_is_set_aside_at_a_fit_or_an_update(row, value):
    false = HEATED.copy(deep=True)
    false["temperature"][row, 3] = value
    clean, wild = (WITH_HEAT.fit(x[:60], **QUICK).update(x[60:66]) for x in (HEATED, false))
    assert wild.set_aside["regressor"].tolist() == ["temperature"]
    tomorrow = {"temperature": HEATED["temperature"]}
    assert_allclose(*(deciles(x, regressors=tomorrow) for x in (wild, clean)), rtol=0.01)


def test_zeros_that_last_are_followed_under_a_logarithm():
    fit = bf.FDFM(2, transform="log").fit(DEMAND[:80], **QUICK)
    assert deciles(fit.update(0 * DEMAND[80:81]))[1].min() > 150  # one day is an outage
    assert 0 <= deciles(closed := fit.update(0 * DEMAND[80:])).min() <= deciles(closed).max() < 5


@pytest.mark.parametrize("bounds", [(0, None), (0, 45), None])
def test_a_plant_that_doubles_is_followed(bounds):
    sun = tables.sunshine()
    fit = bf.FDFM(2, bounds=bounds).fit(sun[:75], **QUICK)
    doubled = fit.update(2 * sun[75:])
    assert_allclose(deciles(doubled)[1], 2 * sun[75:].median("time"), rtol=0.1, atol=0.5)
    assert "new level" in doubled.refit_due
    assert_allclose(deciles(doubled, origin=sun.indexes["time"][74]), deciles(fit), atol=1)


def test_a_dark_hour_that_lights_up_is_followed():
    sun = changed(tables.sunshine(), np.s_[75:, 0], 6 + 0.1 * np.arange(15))
    fit = bf.FDFM(2, bounds=(0, None)).fit(sun[:75], **QUICK).update(sun[75:])
    assert 6 < deciles(fit)[1, 0] < 7.5


def test_a_cold_spell_that_swells_and_fades_is_no_new_level(fit):
    spell = 1 + np.array([0.3, 0.5, 0.6, 0.7, 0.9, 0.6, 0.5, 0.5, 0.4, 0.3])[:, None]
    later = fit.update(DEMAND[70:80] * spell)
    assert_allclose(later.forecast(7, random_seed=0).median[-1], DEMAND.mean("time"), rtol=0.1)


def test_a_change_that_ends_is_let_go(fit):
    back = fit.update(changed(DEMAND[70:], np.s_[:14], 2 * DEMAND[70:84]))
    assert_allclose(deciles(back)[1], deciles(fit.update(DEMAND[70:]))[1], rtol=0.02)


@pytest.mark.parametrize("n_fitted", [56, 58, 59])
def test_mortality_that_stays_higher_for_three_years_is_the_new_level(n_fitted):
    rates = tables.death_rates()
    rates[-4:] *= 1.25
    model = bf.FDFM.preset("mortality")
    followed = model.fit(rates[:n_fitted], **QUICK).update(rates[:-1])
    unchanged = model.fit(tables.death_rates()[:-1], **QUICK)
    assert_allclose(deciles(followed)[1], 1.25 * deciles(unchanged)[1], rtol=0.03)


def test_the_end_of_a_shock_that_was_too_small_to_notice_is_no_shock():
    def flagged(*levels):
        return list(passing_shocks(np.array(levels, float)[:, None], Pace(0, 1)).nonzero()[0])

    assert flagged(0, 0, 0, 3, 6, 0) == []
    assert flagged(0, 0, 0, 0, 6, 0) == [4]


def test_a_backtest_omits_a_shock_until_it_is_known_to_last():
    rates = tables.death_rates()
    rates[-5:] *= 1.25
    models = {"": bf.FDFM.preset("mortality")}
    whole, cut = (
        bf.backtest(table, models, 54, refit_every=20, **QUICK).forecasts["median"][0, 2, 0]
        for table in (rates, rates[:57])
    )
    assert_allclose(whole, cut, rtol=0.02)


@pytest.mark.parametrize("code", [32767, 65535, -32768])
def test_a_full_register_is_a_gap_code_however_long_it_lasts(fit, code):
    later = fit.update(changed(DEMAND, np.s_[70:74, 6], code)[70:74])
    assert list(later.set_aside["reason"]) == 4 * ["gap code"]


def test_a_false_reading_does_not_set_the_scale_of_a_plot(fit):
    later = fit.update(changed(DEMAND, np.s_[71, 4], 30_000)[70:74])
    for made in (later.forecast(3), later.nowcast()):
        assert made.history.max() < 1000 < later.curves.max()


def test_a_false_reading_in_a_scenario_is_refused_and_a_bold_scenario_is_not(fit):
    morning = DEMAND[70:71, :5]
    for reading in (-999, 100 * morning[0, 2]):
        with pytest.raises(bf.InputError, match="position 2 looks like a false reading"):
            fit.forecast(1, given=changed(morning, np.s_[0, 2], reading))
    for bold in (10 * morning, 10 * morning[:, 2:3]):
        assert_allclose(fit.forecast(1, given=bold).median[0, 2], 10 * morning[0, 2])


def test_a_backtest_sets_aside_and_follows_what_an_update_would_at_each_origin(fit):
    table = changed(DEMAND, np.s_[76:], 30 * DEMAND[76:])
    table[72, 3] *= 50
    with warnings.catch_warnings(action="ignore"):
        made = bf.backtest(table, {"": bf.FDFM()}, 70, refit_every=20, **QUICK).forecasts["median"]
    for known in (73, 77, 78, 79, 88):
        expected = deciles(fit.update(table[70:known]))[1]
        assert_allclose(made[0, known - 70, 0], expected, rtol=0.1)
