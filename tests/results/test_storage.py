import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.output import write_csv
from tests.oracle import monthly

FORMAT_1 = sorted(Path(__file__).parent.glob("format1_*.nc"))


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
    assert (type(loaded), loaded.model, loaded.converged) == (bf.EMFit, model, em.converged)
    xr.testing.assert_equal(*(f.forecast(1, **options).draws for f in (loaded, em)))


@pytest.mark.parametrize("generation", ["pymc5", "pymc6"])
def test_format_1_files_still_open_whole(generation):
    """Each file has its forecast, as first made, beside it."""
    path = Path(__file__).with_name(f"format1_{generation}.nc")
    fit = bf.load(path)
    assert_allclose(
        fit.forecast(2, random_seed=0).mean, np.loadtxt(path.with_suffix(".txt")), rtol=1e-7
    )
    assert_allclose(replace(fit).left_out, fit.left_out, rtol=1e-7)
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
    def interrupted(self, path, **options):
        path.write_text("half")
        raise KeyboardInterrupt

    (path := tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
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
