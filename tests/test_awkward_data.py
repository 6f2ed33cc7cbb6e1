"""Cases that broke similar tools. Each gives a sound result or a clear InputError."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf

TRUTH = bf.simulate(40, 8, 2, random_seed=0)
BASE = TRUTH["curves"].values
SHORT = {"draws": 40, "chains": 1, "tune": 80, "random_seed": 0, "progressbar": False}
# Short chains on such data would be reported. These tests ask only for sound forecasts.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def changed(index, value):
    table = BASE.copy()
    table[index] = value
    return table


def scattered():
    """Every curve has positions of its own."""
    fine = bf.simulate(40, 60, 2, random_seed=0)["curves"].values
    return np.where(np.random.default_rng(0).random(fine.shape) < 0.12, fine, np.nan)


SOUND = {
    "dates without a frequency": pd.DataFrame(BASE, list(pd.bdate_range("2024-01-01", periods=40))),
    "empty first row": changed(0, np.nan),
    "empty middle row": changed(20, np.nan),
    "empty last row": changed(-1, np.nan),
    "empty column": changed(np.s_[:, 3], np.nan),
    "constant column": changed(np.s_[:, 3], 4.0),
    "constant for a long stretch": changed(np.s_[5:30], BASE[5]),
    "no noise": TRUTH["smooth"].values,
    "one huge outlier": changed((10, 3), 1e6),
    "near 1e9": BASE * 1e9,
    "near 1e-9": BASE * 1e-9,
    "small changes about 1e9": BASE + 1e9,
    "more points than curves": bf.simulate(12, 60, random_seed=0)["curves"].values,
    "three grid points": BASE[:, [0, 3, 7]],
    "integers": np.round(10 * BASE).astype(int),
    "float32": BASE.astype("float32"),
    "nullable": pd.DataFrame(changed((3, 3), np.nan)).astype("Float64"),
    "positions of their own": scattered(),
}


@pytest.mark.parametrize("table", SOUND.values(), ids=SOUND)
def test_awkward_data_gives_a_sound_forecast(table):
    fit = bf.FDFM(2).fit(table, **SHORT)
    values = fit.curves.values
    low, high = np.nanmin(values), np.nanmax(values)
    for result in (fit, fit.em):
        forecast = result.forecast(2, random_seed=0)
        band = forecast.band()
        assert np.isfinite(forecast.draws).all()
        assert (band["lower"] < band["upper"]).all()
        assert (abs(forecast.mean - (low + high) / 2) < high - low).all()
    assert np.isfinite(fit.idata.log_likelihood["curves"]).all()
    assert "nan" not in repr(fit.diagnose())


def test_exact_curves_are_fitted_exactly_even_with_a_factor_too_many():
    for K in (2, 3):
        assert_allclose(
            bf.FDFM(K).fit_em(TRUTH["smooth"]).smooth()["mean"], TRUTH["smooth"], atol=2e-3
        )


@pytest.mark.parametrize(
    ("table", "model", "message"),
    [
        (changed((3, 2), np.inf), bf.FDFM(2), "time 3, position 2 is infinite"),
        (
            pd.DataFrame(BASE, columns=[1, 2, 2, 3, 4, 5, 6, 7]),
            bf.FDFM(2),
            "position 2 appears more",
        ),
        (pd.DataFrame(BASE, [0, *range(39)]), bf.FDFM(2), "time 0 appears more"),
        (BASE[:7], bf.FDFM(2, dynamics=bf.AR(2)), "too few curves"),
        (BASE, bf.FDFM(8), "below the number of grid points"),
        (np.ones((20, 5)), bf.FDFM(2), "constant"),
        (np.tile(BASE[0], (20, 1)), bf.FDFM(2), "constant"),
        (BASE * np.nan, bf.FDFM(2), "grid points with data"),
        (
            abs(changed((4, 1), 0)),
            bf.FDFM(2, transform="log"),
            "0 at time 4, position 1 .* positive",
        ),
        (-abs(BASE), bf.FDFM(2, transform="sqrt"), "never negative"),
        (pd.DataFrame(BASE, columns=list("abcdefgh")), bf.FDFM(2), "Unsmoothed"),
        (BASE, bf.FDFM(2, mean=bf.MeanCurve(season="weekday")), "needs dates"),
        (BASE, bf.FDFM(2, mean=bf.MeanCurve(regressors=["heat"])), "regressor 'heat'"),
        (BASE, bf.FDFM(4, bf.NelsonSiegel()), "at most 3"),
        (BASE, bf.FDFM(1, bf.FixedSpline()), "needs 2"),
        (BASE[0], bf.FDFM(2), "table of numbers"),
        ("no such file.csv", bf.FDFM(2), "cannot read"),
        (np.zeros((100_001, 2)), bf.FDFM(1), "above the limit"),
        (np.zeros((5, 5001)), bf.FDFM(1), "above the limit"),
    ],
)
def test_bad_input_is_refused_by_name(table, model, message):
    with pytest.raises(bf.InputError, match=message):
        model.fit(table)


def test_one_specification_serves_two_data_sets_and_no_input_is_shared():
    model, table = bf.FDFM(2), BASE.copy()
    first = model.fit(table, **SHORT)
    before = first.forecast(2, random_seed=0).draws
    table *= 100
    model.fit(table[:30, :6], **SHORT)
    assert first.forecast(2, random_seed=0).draws.equals(before)
