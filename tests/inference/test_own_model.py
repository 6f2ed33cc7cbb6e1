"""A model within the user's own PyMC model, and a fit from their own trace."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm import compat

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
OWN = {"draws": 300, "tune": 200, "chains": 1, "random_seed": 0, "progressbar": False}
EXPOSURES = np.full((30, 5), 4000.0)


def curves(seed):
    return bf.simulate(30, 5, 1, random_seed=seed)["curves"]


def deaths():
    return np.random.default_rng(0).poisson(EXPOSURES * 0.01 * np.exp(0.3 * curves(1).to_numpy()))


@pytest.fixture(scope="module")
def sampled():
    """Curves and counts, under one hyperprior; sampled as a user would, compiled by default."""
    with pm.Model():
        size = pm.LogNormal("size", -1.5, 0.5)
        noise = bf.Noise(sd_prior=bf.Prior("HalfNormal", sigma=size))
        model = bf.FDFM(1, dynamics=bf.AR(), noise=noise)
        model.build(curves(0), name="a")
        model.build(deaths(), exposures=EXPOSURES, name="b")
        return model, pm.sample(**OWN)


@pytest.mark.parametrize("name", ["a", "b"])
def test_its_forecast_is_that_of_fit_and_it_updates_and_saves(sampled, name, tmp_path):
    model, trace = sampled
    data, options = (curves(0), {}) if name == "a" else (deaths(), {"exposures": EXPOSURES})
    own = model.from_idata(trace, data, name=name, **options)
    size = float(compat.group(trace, "posterior")["size"].mean())
    assert own.model.noise.sd_prior == bf.Prior("HalfNormal", sigma=size)
    usual = own.model.fit(data, 1000, 1, random_seed=0, progressbar=False, **options)
    ours, theirs = (x.forecast(3, n_paths=6000, random_seed=0).draws for x in (own, usual))
    sd = theirs.std("sample")
    assert (abs(ours.mean("sample") - theirs.mean("sample")) < 0.1 * sd).all()
    assert_allclose(ours.std("sample"), sd, rtol=0.1)
    terms = [x.sample_stats["log_prior"].mean(["chain", "draw"]) for x in (own, usual)]
    assert_allclose(*(x.sel(prior=["ar_raw", "mean_size"]) for x in terms), atol=0.5)

    own.save(tmp_path / "fit.nc")
    last = {key: x[-1:] for key, x in options.items()}
    later = [x.update(np.asarray(data)[-1:], **last) for x in (own, bf.load(tmp_path / "fit.nc"))]
    assert_allclose(*(x.forecast(1, random_seed=0).mean for x in later))


def test_a_trace_of_another_name_model_or_table_is_refused(sampled):
    model, trace = sampled
    with pytest.raises(bf.InputError, match=r"no model named ''.*'a', 'b'"):
        model.from_idata(trace, curves(0))
    with pytest.raises(bf.InputError, match="other curves"):
        model.from_idata(trace, curves(2), name="a")
    with pytest.raises(bf.InputError, match="not this model's"):
        bf.FDFM(2).from_idata(trace, curves(0), name="a")
    with pytest.raises(bf.InputError, match="the trace has no posterior"):
        model.from_idata(None, curves(0), name="a")
