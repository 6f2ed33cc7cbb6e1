"""Effects, cohorts, trends and the papers' systems, recovered by quick fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bayes_fdfm as bf
from tests.components.test_recovery import GRID, SHAPES, assert_recovered, autoregress, signs

QUICK = {"sampler": "quick", "draws": 300, "random_seed": 0}


def table(factors, rng, index=None):
    return pd.DataFrame(
        factors @ SHAPES + 0.2 * rng.standard_normal((len(factors), 10)), index, GRID
    )


def assert_within(summary, truth, most_sd):
    assert (
        np.all(abs(summary["mean"] - truth) < 4 * summary["sd"]) and summary["sd"].max() < most_sd
    )


def test_curve_regressors_holidays_and_whole_weekday_curves():
    rng, days = np.random.default_rng(0), pd.date_range("2022-01-01", periods=402)
    curves = table(autoregress(np.diag([0.7, 0.3]), rng.standard_normal((402, 2))), rng, days)
    wind, heat = (pd.DataFrame(rng.standard_normal((402, 10)), days, GRID) for _ in range(2))
    slope, bump, free = (
        np.sqrt(GRID) / 10,
        np.sin(GRID / 30),
        days[3::20][days[3::20].day_of_week < 5],
    )
    curves += (
        slope * wind
        + np.hypot(1, heat)
        + np.outer(days.day_of_week == 6, bump)
        - 2 * days.isin(free)[:, None]
    )
    mean = bf.MeanCurve(
        season="weekday",
        regressors=["wind", bf.Nonlinear("heat", 7)],
        holidays=list(free),
        whole_curve=True,
    )
    known = {"wind": wind, "heat": heat}
    fit = bf.FDFM(2, mean=mean).fit(curves[:400], regressors=known, **QUICK)
    effects = fit.effects()
    assert_within(effects["wind"], slope, 0.03)
    assert_within(effects["holiday"], -2, 0.3)
    assert_within(effects["weekday"].sel(case="Sunday"), bump * 6 / 7, 0.15)
    bent = effects["heat"]["mean"].mean("grid").sel(value=slice(-2, 2))
    assert_allclose(bent, np.hypot(1, bent["value"]) - np.hypot(1, heat).mean(axis=None), atol=0.06)
    for name in effects:
        assert name in bf.plots.effect(fit, name).get_title("left")
    with pytest.raises(bf.InputError, match="needs 'wind' for 3 steps"):
        fit.forecast(3, regressors=known)


def test_a_lingering_regressor():
    rng = np.random.default_rng(0)
    heat, fade = rng.standard_normal((202, 10)), 0.5 ** (8 / 10)
    felt = lfilter([1 - fade], [1, -fade], heat.ravel()).reshape(heat.shape)
    smooth = 2 * felt + 3 * heat.mean(axis=1, keepdims=True)
    curves, known = (
        table(0.1 * rng.standard_normal((202, 2)), rng) + smooth,
        pd.DataFrame(heat, columns=GRID),
    )
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True, lingering=True, whole_curve=True))
    fit = model.fit(curves[:200], regressors={"heat": known[:200]}, **QUICK)
    for name, size in {"heat": 0, "heat, recent": 2, "heat, average": 3}.items():
        assert_within(fit.effects()[name], size, 0.1)
    made = fit.forecast(2, regressors={"heat": heat[200:]}, random_seed=0)
    assert_allclose(made.mean, smooth[200:], atol=0.2)


def test_a_countrys_holidays_and_the_year():
    rng, days = np.random.default_rng(0), pd.date_range("2022-01-01", "2023-10-02")
    wave = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 20) / 365.25)
    closed = days.strftime("%m-%d").isin(["05-01", "10-03", "12-26"]) | days.isin(
        pd.to_datetime(
            [
                "2022-04-15",
                "2022-04-18",
                "2022-05-26",
                "2022-06-06",
                "2023-04-07",
                "2023-04-10",
                "2023-05-18",
                "2023-05-29",
            ]
        )
    )
    curves = (
        table(rng.standard_normal((len(days), 2)), rng, days) + (2 * wave - 3 * closed)[:, None]
    )
    made = bf.FDFM(2, mean=bf.MeanCurve(season="year", holidays="DE")).fit_em(curves).forecast(2)
    assert_allclose(made.mean.mean("grid"), 2 * wave[-1] + np.array([-3, 0]), atol=0.3)


def test_chosen_lags():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((300, 2)) * [3, 1]
    for t in range(7, 300):
        factors[t] += 0.3 * factors[t - 1] + np.array([0.5, 0.2]) * factors[t - 7]
    ar = bf.FDFM(2, dynamics=bf.VAR(lags=(1, 7))).fit(table(factors, rng), **QUICK).parameters["ar"]
    unitless = ar.sel(lag=[1, 7]) * np.array([[1, 1 / 3], [3, 1]])[:, None]
    assert_recovered(unitless, np.stack([0.3 * np.eye(2), np.diag([0.5, 0.2])], axis=1), 0.07)
    assert not ar.sel(lag=slice(2, 6)).any()


def test_a_phase_may_be_explosive():
    rng, ar, scale = np.random.default_rng(0), np.array([1.3, 0.2, 0.6]), np.array([2, 1, 0.5])
    phase = np.arange(300) % 3
    factors = autoregress(
        ar[phase, None, None] * np.eye(2),
        rng.standard_normal((300, 2)) * np.outer(scale[phase], [3, 1]),
    )
    fit = bf.FDFM(2, dynamics=bf.AR(1, period=3)).fit(table(factors, rng), **QUICK)
    assert_recovered(fit.parameters["ar_by_phase"], ar[:, None, None], 0.25)
    assert_recovered(fit.parameters["scale_by_phase"], scale[:, None], 0.2)
    assert_allclose(
        fit.persistence()["mean"][:3, 0], fit.parameters["ar_by_phase"].mean("draw")[0, :, 0, 0]
    )


def test_compare_finds_the_rank_of_cointegration():
    rng, sd, tilt = np.random.default_rng(0), np.array([3, 1]), np.array([0.6, 0.8])
    correction = np.outer(tilt * sd, tilt / sd)
    curves = table(
        autoregress(np.eye(2) - 0.7 * correction, rng.standard_normal((200, 2)) * sd), rng
    )
    fits = {r: bf.FDFM(2, dynamics=bf.VAR(1, cointegration=r)).fit(curves, **QUICK) for r in (0, 1)}
    assert bf.compare(fits).best == 1
    assert_recovered(
        fits[1].parameters["error_correction"],
        correction * np.outer(signs(fits[1]), signs(fits[1])),
        0.2,
    )


def test_lagged_loadings():
    rng, later = (
        np.random.default_rng(0),
        np.linalg.qr(np.vander(np.sqrt(GRID), 3, increasing=True))[0].T[2],
    )
    factors = autoregress(np.diag([0.5, 0.3]), rng.standard_normal((201, 2)) * [3, 1])
    fit = bf.FDFM(2, bf.Spline(lags=1)).fit(
        table(factors[1:], rng) + np.outer(factors[:-1, 0], 0.25 * later), **QUICK
    )
    assert_within(fit.loadings(lag=1), np.outer([0.25 * signs(fit)[0], 0], later), 0.05)
    assert "factor 1, lag 1" in bf.plots.loadings(fit).get_legend_handles_labels()[1]
    assert_allclose(
        *(
            fit.forecast(1, grid, noise=False, random_seed=0).mean.sel(grid=GRID)
            for grid in (None, [2.0, *GRID])
        ),
        atol=1e-6,
    )


def test_cohort_effects_and_their_continuation():
    rng, years, ages = np.random.default_rng(0), np.arange(1980, 2020), np.arange(50, 70)
    effects = 0.03 * autoregress(0.5 * np.eye(1), rng.standard_normal((59, 1)))[:, 0]
    logs = 0.1 * ages + 0.05 * rng.standard_normal((40, 1)) + effects[years[:, None] - ages - 1911]
    curves = pd.DataFrame(logs + 0.01 * rng.standard_normal((40, 20)), years, ages)
    fit = bf.FDFM(1, mean=bf.MeanCurve(cohort=True)).fit(curves, **QUICK)
    assert list(fit.effects()["cohort"]["cohort"][[0, -1]]) == [1911, 1969]
    assert_within(fit.effects()["cohort"], effects, 0.03)
    along = fit.forecast(10, noise=False, random_seed=0).draws[:, -1].diff("grid").std("sample")
    assert along[:9].min() > 3 * along[-5:].max()  # the youngest ten cohorts have not been seen
    assert bf.plots.effect(fit, "cohort").get_xlabel() == "year of birth"


@pytest.mark.filterwarnings("ignore:This quick fit")  # twenty curves skew the posterior
def test_the_mortality_model_takes_an_abridged_table():
    rng, ages = np.random.default_rng(0), [0, 1, *range(5, 100, 10)]
    logs = -8 + 0.07 * np.array(ages) + np.cumsum(rng.normal(-0.02, 0.02, (20, 12)), axis=0)
    fit = bf.FDFM.preset("mortality").fit(
        pd.DataFrame(np.exp(logs), range(2000, 2020), ages), **QUICK
    )
    assert not fit.effects()
    assert_allclose(np.log(fit.forecast(1, random_seed=0).median[0]), logs[-1] - 0.02, atol=0.08)


def test_a_slow_level_is_told_from_fast_movements_and_lasts_in_the_forecast():
    rng = np.random.default_rng(0)
    fast = lfilter([1], [1, -0.4], rng.standard_normal(1500))
    slow = lfilter([0.25], [1, -(0.5 ** (1 / 40))], rng.standard_normal(1500))
    slow[-60:] += np.linspace(0, 3, 60)
    curves = np.outer(fast + slow, np.linspace(1, 2, 6)) + 0.1 * rng.standard_normal((1500, 6))
    both, one = (
        bf.FDFM(1, dynamics=bf.AR(slow_level=has_level)).fit(
            curves, sampler="quick", random_seed=0, progressbar=False
        )
        for has_level in (True, False)
    )
    for name, true in (("ar", 0.4), ("slow_step", 0.25), ("slow_half_life", 40)):
        draws = both.parameters[name]
        assert abs(draws.mean() - true) < 3 * draws.std(), name
    expected = slow[-1] * 0.5 ** (20 / 40)
    near, far = (abs(f.forecast(20, random_seed=0).mean[-1, 0] - expected) for f in (both, one))
    assert near < far / 2


def test_a_varying_drift_follows_a_change_of_pace_in_an_update():
    rng = np.random.default_rng(0)
    pace = np.repeat([-1.0, -2.0, -1.0, 0.5], [30, 30, 30, 20])
    curves = table(np.cumsum(pace + 0.4 * rng.standard_normal(110))[:, None] * [1, 0], rng)
    fit = bf.FDFM(1, dynamics=bf.AR(0, integrated=True, varying_drift=True)).fit(
        curves[:90], **QUICK
    )
    path = fit.update(curves[90:]).forecast(2, random_seed=0).mean.values @ SHAPES[0]
    assert path[1] - path[0] > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.AR(1, period=7, varying_scale=True), "one law for all time"),
        (lambda: bf.AR(1, period="year"), "unknown season"),
        (lambda: bf.VAR(1, cointegration=1, integrated=True), "cannot go with integrated"),
        (lambda: bf.FDFM(2, dynamics=bf.VAR(1, cointegration=3)), "at least as many factors"),
        (lambda: bf.AR(slow_level=True, varying_scale=True), "cannot go with varying_scale"),
        (lambda: bf.AR(slow_level=True, integrated=1, varying_drift=True), "both slow memory"),
        (lambda: bf.AR(0, varying_drift=True), "varying_drift=True needs integrated"),
        (lambda: bf.MeanCurve(holidays="XX"), "no holidays are known"),
    ],
)
def test_refused_on_creation(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()
