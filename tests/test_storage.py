import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import arviz as az
import h5netcdf
import holidays
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.output import write_csv
from bayes_fdfm.read.door import as_table
from tests.oracle import HEAVY, MODELS, case, estimate, monthly, saved_terms

QUICK = {"sampler": "quick", "draws": 20, "random_seed": 0, "progressbar": False}
FORMAT_1 = sorted((Path(__file__).parent / "saved").glob("format1_*.nc"))


def test_a_loaded_fit_is_the_saved_one(fit, tmp_path):
    updated = fit.update(fit.forecast(1).mean)
    updated.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.sampling, loaded.em.bic) == (fit.model, fit.sampling, fit.em.bic)
    xr.testing.assert_identical(*(f.forecast(3, random_seed=1).draws for f in (loaded, updated)))
    assert repr(loaded.diagnose()) == repr(updated.diagnose())
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert opened.log_likelihood["curves"].equals(fit.idata.log_likelihood["curves"])


@pytest.mark.parametrize("panel", [False, True])
def test_em_fits_with_dates_names_and_regressors(truth, tmp_path, panel):
    curves = monthly(truth["curves"]).rename("load / MW")
    curves = curves.assign_coords(grid=list("abcdefghié")) if panel else curves
    mean = bf.FactorMeans(season="month", regressors=["heat"])
    model = bf.FDFM(
        2, bf.Unsmoothed() if panel else bf.Spline(periodic=True), bf.AR((2, 1)), mean=mean
    )
    em = model.fit_em(curves, regressors={"heat": np.cos(np.arange(80))})
    em.save(tmp_path / "em.nc")
    loaded = bf.load(tmp_path / "em.nc")
    options = {"regressors": {"heat": [1.0]}, "random_seed": 0}
    assert (type(loaded), loaded.model, loaded.converged) == (bf.EMFit, em.model, em.converged)
    xr.testing.assert_equal(*(f.forecast(1, **options).draws for f in (loaded, em)))


@pytest.mark.parametrize("generation", ["pymc5", "pymc6"])
def test_format_1_files_still_open_whole(generation):
    """Each file has its forecast, as first made, beside it."""
    path = Path(__file__).parent / "saved" / f"format1_{generation}.nc"
    fit = bf.load(path)
    made = fit.forecast(2, random_seed=0)
    misses = (made.mean - np.loadtxt(path.with_suffix(".txt"))) / made.draws.std("sample")
    assert abs(misses).max() < 0.03  # the simulation error of a mean of 1,000 paths
    assert_allclose(fit.left_out, saved_terms(path), rtol=1e-7)
    assert np.isfinite(fit.em.bic)


def test_loading_and_forecasting_need_no_pymc():
    code = (
        "import sys, bayes_fdfm as bf; bf.load(sys.argv[1]).forecast(2);"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, FORMAT_1[0]], check=True)


def test_bad_files_get_clear_messages(em, tmp_path):
    em.save(good := tmp_path / "good.nc")
    (tmp_path / "cut.nc").write_bytes(good.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("a,b\n1,2\n")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5netcdf.File(good, "a") as file:
        file.attrs["bayes_fdfm_format"] = 99
    messages = {
        "cut": "truncated",
        "text": "not a saved",
        "foreign": "not a saved",
        "good": "upgrade",
        "none": "no such file",
    }
    for name, message in messages.items():
        with pytest.raises(bf.InputError, match=message):
            bf.load(tmp_path / f"{name}.nc")


def test_an_interrupted_save_leaves_the_old_file(em, tmp_path, monkeypatch):
    def interrupted(draft, content):
        draft.write_text("half")
        raise KeyboardInterrupt

    (path := tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(type(path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        em.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_labels_cannot_run_as_formulas(tmp_path):
    write_csv(pd.DataFrame({"=A": ["=1+1", "@x", "-y", "ok"], "n": -1.5}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == [
        "'=A,n",
        "'=1+1,-1.5",
        "'@x,-1.5",
        "'-y,-1.5",
        "ok,-1.5",
    ]


def test_overwriting_keeps_permissions_and_follows_a_link(em, tmp_path):
    (tmp_path / "vault").mkdir()
    real = tmp_path / "vault" / "fit.nc"
    real.write_text("old")
    real.chmod(0o640)
    link = tmp_path / "latest.nc"
    link.symlink_to(real)
    em.save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o640
    assert bf.load(real).model == em.model
    with pytest.raises(bf.InputError, match="folder"):
        em.save(tmp_path / "vault")


def test_no_later_change_of_a_rule_or_a_library_alters_a_saved_fit(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    days = pd.date_range("2022-01-01", "2022-12-23")
    curves = bf.simulate(len(days), 12, 2, random_seed=0)["curves"].assign_coords(time=days)
    wind = pd.DataFrame(
        rng.standard_normal((365, 12)), pd.date_range(days[0], periods=365), curves["grid"].values
    )
    mean = bf.MeanCurve(
        season=("weekday", "year"), regressors=True, nonlinear=True, lingering=True, holidays="DE"
    )
    rich = bf.FDFM(2, bf.Spline(5), bf.AR(varying_scale=True), mean=mean, transform="asinh")
    counts = curves.copy(data=rng.poisson(np.exp(curves / 4)))
    exposures = 0 * curves + 100
    fits = {
        "rich": rich.fit(curves, regressors={"wind": wind}, **QUICK),
        "counts": bf.FDFM(3, bf.FixedSpline())
        .fit(counts[:-3], exposures=exposures, **QUICK)
        .update(counts[-3:], exposures=exposures),
    }

    def results(fit):
        known = dict.fromkeys(fit.regressor_names, wind)
        made = fit.forecast(4, [0.13, 0.77], regressors=known, random_seed=0)
        return made.draws, replace(fit).left_out

    expected = {name: results(fit) for name, fit in fits.items()}
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    for rule, other in {
        "holidays.country_holidays": lambda *_: holidays.HolidayBase(),
        "bayes_fdfm.splines.basis._knots": lambda grid, _: grid[[0, 1, 2, -1]],
        "bayes_fdfm.components.parametric.FixedSpline.shapes": None,
        "bayes_fdfm.components.time_varying._MOST_KNOTS": 7,
        "bayes_fdfm.components.terms._HALF_LIFE": 1.0,
        "bayes_fdfm.components.terms._harmonics": None,
        "bayes_fdfm.components.terms._forms": None,
        "bayes_fdfm.components.terms.pd": SimpleNamespace(DataFrame=pd.DataFrame, Series=pd.Series),
        "bayes_fdfm.table.table.infer_calendar": None,
        "bayes_fdfm.scales.transforms._centre_and_size": None,
        "bayes_fdfm.components.observations._BORROWED": 50.0,
        "bayes_fdfm.inference.linearisation.linearised_at": None,
    }.items():
        monkeypatch.setattr(rule, other)
    for name, (draws, terms) in expected.items():
        loaded_draws, loaded_terms = results(bf.load(tmp_path / name))
        xr.testing.assert_allclose(loaded_draws, draws, rtol=1e-10)
        assert_allclose(loaded_terms, terms, rtol=1e-10)


AWKWARD = ["load forecast", "wind_m/s", "curves", "sample", "factor", "regressor_0", "phase 1"]
AWKWARD += ["", " ", ".", "a\0b", "two\nlines", '"', "°C", "exposures", "coordinates", "nan"]
NAMES = st.sampled_from(AWKWARD) | st.text(max_size=6)
TIMES = [
    pd.RangeIndex(1990, 2006),
    pd.Index(0.25 * np.arange(16)),
    pd.bdate_range("2024-01-01", periods=16),
    pd.date_range("1820-01-31", periods=16, freq="BME"),
    pd.date_range("2023-10-20", periods=16, tz="Europe/Madrid"),
    pd.date_range("2023-10-28 20:00", periods=16, freq="h", tz="Europe/Madrid"),
    pd.date_range("2024-01-04 09:00", periods=16, freq=pd.offsets.BusinessHour(end="13:00")),
]


@pytest.mark.parametrize("model", (MODELS | HEAVY).values(), ids=MODELS | HEAVY)
@settings(max_examples=3)
@given(data=st.data())
def test_any_model_on_any_table_forecasts_the_same_after_saving(model, tmp_path_factory, data):
    curves, draw = case(model, data.draw(st.integers(0, 99)))
    times = TIMES[0] if model.mean.cohort else data.draw(st.sampled_from(TIMES))
    curves = curves.assign_coords(time=times[:14]).rename(data.draw(st.none() | NAMES))
    names = dict(zip(["heat", "wind"], sorted(data.draw(st.sets(NAMES, min_size=2))), strict=False))
    used = {names[old].replace("exposures", "exposed"): curves[old] for old in model.uses(curves)}
    model = replace(model, mean=replace(model.mean, regressors=list(used)))
    curves = curves.reset_coords(drop=True).assign_coords({k: v.variable for k, v in used.items()})
    fit = bf.EMFit(
        model,
        as_table(curves),
        as_table(curves),
        estimate(model, curves, draw).parameters,
        True,
        1,
        1,
        False,
    )
    fit.save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
    loaded = bf.load(path)
    known = {name: values[:2].to_numpy() for name, values in used.items()}
    made = [f.forecast(2, regressors=known, n_paths=4, random_seed=0) for f in (fit, loaded)]
    xr.testing.assert_identical(*(forecast.draws for forecast in made))
    assert list(loaded.curves.indexes["time"]) == list(curves.indexes["time"])  # in any unit
    xr.testing.assert_equal(loaded.curves.drop_vars("time"), curves.drop_vars("time"))
    assert loaded.model == model


@pytest.mark.parametrize("name", AWKWARD)
def test_any_name_survives_for_a_regressor_a_column_and_the_values(name, tmp_path):
    rng = np.random.default_rng(0)
    known = {name: rng.standard_normal(31), "other": rng.standard_normal(31)}
    values = 3 * known[name][:30, None] + rng.standard_normal((30, 3))
    curves = xr.DataArray(values, {"time": range(30), "grid": [name, "b", "c"]}, name=name)
    model = bf.FDFM(1, bf.Unsmoothed(), mean=bf.MeanCurve(season=2, regressors=True))
    fit = model.fit(curves, regressors={k: x[:30] for k, x in known.items()}, **QUICK)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    future = {k: x[30:] for k, x in known.items()}
    made = [f.forecast(1, regressors=future, random_seed=0) for f in (fit, loaded)]
    xr.testing.assert_identical(*(forecast.draws for forecast in made))
    xr.testing.assert_identical(loaded.parameters, fit.parameters)
    assert loaded.curves.name == name
    assert loaded.effects()[name]["mean"].mean() == pytest.approx(3, abs=0.5)


def test_saving_opens_the_file_once_however_many_members_it_has(em, tmp_path, monkeypatch):
    """Each opening reads all that has been written, so more would take quadratic time."""
    opened, usual = [], h5netcdf.File.__init__
    monkeypatch.setattr(h5netcdf.File, "__init__", lambda *a, **k: opened.append(usual(*a, **k)))
    bf.EnsembleFit((em,) * 6, np.full(6, 1 / 6), (None,) * 6).save(tmp_path / "pool.nc")
    assert len(opened) == 1
