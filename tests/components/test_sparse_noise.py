"""Tables that are mostly gaps, of which the filter sees only the values."""

import numpy as np
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.components import noise
from bayes_fdfm.prediction.pointwise import given_the_past
from tests.oracle import SPARSE, batch_of, case


def test_a_spike_is_discounted_as_on_the_whole_table(monkeypatch):
    model = bf.FDFM(2, noise=bf.Noise(heavy_tails=True, varying=True))
    curves, draw = case(model, 0, **SPARSE)
    curves[curves.count("grid").argmax("time")] *= np.arange(20) ** 2

    def results():
        batch = batch_of(model, curves, draw)
        return batch.assembly.system(draw)[0].y.shape[1], given_the_past(batch), batch.robust_values

    width, terms, values = results()
    monkeypatch.setattr(noise, "is_sparse", lambda _: False)
    whole_width, whole_terms, whole_values = results()
    assert width < whole_width
    assert np.nanmax(abs(values - curves)) > 1
    assert_allclose(terms, whole_terms, rtol=1e-9)
    assert_allclose(values, whole_values, rtol=1e-9)
