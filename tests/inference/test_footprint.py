import tracemalloc

import numpy as np
import pytest

import bayes_fdfm as bf
from bayes_fdfm import defaults, machine
from bayes_fdfm.inference import footprint
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.read.door import as_table
from tests import tables

QUICK = {"sampler": "quick", "draws": 50, "random_seed": 0, "progressbar": False}


def estimate(model, curves):
    model = defaults.plain(model)
    setting, _ = prepare(model, as_table(curves))
    return sum(need.size for need in footprint.needs(model, setting, QUICK["draws"]))


def test_the_limit_is_that_of_a_container_if_it_is_lower(tmp_path, monkeypatch):
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "some").write_text("1000000\n")
    monkeypatch.setattr(machine, "_CONTAINER_LIMITS", [tmp_path / "none", tmp_path / "absent"])
    assert machine.memory_limit() > 10**8
    monkeypatch.setattr(machine, "_CONTAINER_LIMITS", [tmp_path / "none", tmp_path / "some"])
    assert machine.memory_limit() == 10**6


@pytest.mark.parametrize("method", ["fit", "fit_em"])
def test_a_table_too_large_for_the_machine_is_refused(method, monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 10**7)
    curves = bf.simulate(4000, 50, 2, random_seed=0)["curves"]
    with pytest.raises(bf.InputError, match=r"table of 4,000 curves at 50 positions.*start="):
        getattr(bf.FDFM(2), method)(curves)


def test_persistent_noise_across_long_gaps_is_refused_with_a_remedy_that_fits(monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 2**30)
    curves = bf.simulate(600, 300, 2, random_seed=0)["curves"]
    since = np.arange(600)[:, None] - np.arange(300)
    curves = curves.where((since <= 0) | (since > 250))
    with pytest.raises(
        bf.InputError, match=r"GB.*persistent noise, which keeps.*interpolated=True"
    ):
        bf.FDFM(3, noise=bf.Noise(persistent=True)).fit(curves)
    remedied = bf.FDFM(3, noise=bf.Noise(persistent=True, interpolated=True))
    assert estimate(remedied, curves) < 2**30


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (bf.FDFM(2), (1500, 200)),
        (bf.FDFM(3, dynamics=bf.AR(lags=(1, 7), varying_scale=True)), (500, 10)),
    ],
    ids=["table", "filter"],
)
@pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
def test_the_estimate_is_within_a_factor_of_three_of_what_a_fit_takes(model, shape):
    curves = bf.simulate(*shape, 3, random_seed=0)["curves"]
    model.fit(curves[:40, :10], **QUICK)  # loads the libraries and the kernels
    tracemalloc.start()
    try:
        model.fit(curves, **QUICK)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 / 3 < estimate(model, curves) / peak < 3


def test_auto_skips_a_variant_that_cannot_fit(monkeypatch):
    real = footprint.needs

    def needs(model, setting, n_draws):
        yield from real(model, setting, n_draws)
        yield footprint.Need(1e15 * isinstance(model.dynamics, bf.VAR), "a VAR", "do without")

    monkeypatch.setattr(footprint, "needs", needs)
    selection = bf.Auto().select(tables.demand(), progressbar=False)
    assert not isinstance(selection.model.dynamics, bf.VAR)
    assert selection.table["error"].str.contains("GB of memory", na=False).any()
