"""LOO's terms with heavy tails and with counts, against quadrature."""

import warnings

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayes_fdfm as bf
from bayes_fdfm import compat
from bayes_fdfm.prediction.pointwise import PAST, REST, common_unit
from tests.oracle import batch_of, case

QUICK = {"sampler": "quick", "draws": 400, "random_seed": 0}


@pytest.mark.parametrize("persistent", [False, True])
def test_with_heavy_tails_a_term_is_the_likelihood_over_its_integral(persistent):
    noise = bf.Noise(heavy_tails=True, persistent=persistent, correlated=persistent)
    model = bf.FDFM(1, dynamics=bf.AR(heavy_tails=True), noise=noise)
    curves, draw = case(model, 0, n=6, m=2, missing=0)
    curves[3] += 8
    curves[4, 0] = np.nan
    batch = batch_of(model, curves, draw)
    terms = common_unit(batch).terms(batch)[0]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    steps, widths = 2 * np.tan(nodes * np.pi / 2), weights * np.pi / np.cos(nodes * np.pi / 2) ** 2
    for t in (4, 5):  # after the spike, with a gap; and after the gap
        so_far = batch.on(batch.table[: t + 1]).assembly
        seen = curves[t].notnull().values
        values, heights = curves[: t + 1].fillna(0).values, []
        for index in np.ndindex(*[len(nodes)] * seen.sum()):
            moved = values.copy()
            moved[t, seen] = draw["mean_curve"][seen] + steps[list(index)]
            heights.append(so_far.log_likelihood(draw, moved) + np.log(widths[list(index)]).sum())
        expected = so_far.log_likelihood(draw) - logsumexp(heights)
        assert terms[t - 1] == pytest.approx(expected, abs=0.01)


def poisson_terms(counts, exposure, draw):
    """Given the past and given the rest: the factor on a fine grid, and the noise by Hermite."""
    ar, sd = draw["ar"].item(), draw["innovation_sd"].item()
    factor = np.linspace(-7, 7, 500) * sd / np.sqrt(1 - ar**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = draw["mean_curve"] + factor[:, None] * draw["loadings"]
    means = exposure * np.exp(logs[..., None] + draw["noise_sd"] * nodes)
    cells = stats.poisson.pmf(counts[:, None, :, None], means) @ weights / weights.sum()
    likelihood = cells.prod(axis=2)
    step = stats.norm.pdf(factor, ar * factor[:, None], sd)
    step /= step.sum(axis=1, keepdims=True)
    forward = [stats.norm.pdf(factor, 0, sd / np.sqrt(1 - ar**2))]
    backward = [np.ones(len(factor))]
    for t in range(len(counts) - 1):
        forward.append(forward[-1] * likelihood[t] @ step)
        backward.insert(0, step @ (backward[0] * likelihood[-1 - t]))
    priors = np.array(forward), np.array(forward) * backward
    return [np.log((prior * likelihood).sum(axis=1) / prior.sum(axis=1)) for prior in priors]


@pytest.mark.filterwarnings("ignore:This quick fit")  # the terms are checked draw by draw
@pytest.mark.parametrize(("expected_count", "noise_sd"), [(0.5, 0.1), (3, 0.4), (30, 0.1)])
def test_with_counts_the_terms_are_poisson_probabilities(expected_count, noise_sd):
    rng, exposure = np.random.default_rng(0), 100.0
    factor = lfilter([0.3], [1, -0.8], rng.standard_normal(40))
    logs = np.outer(factor, [1, 1.2, 0.8, 0.9]) + rng.normal(0, noise_sd, (40, 4))
    counts = rng.poisson(expected_count * np.exp(logs))
    fit = bf.FDFM(1).fit(counts, exposures=np.full(counts.shape, exposure), **QUICK)
    batch = fit.batch.thinned(5)
    past, rest = np.swapaxes([poisson_terms(counts, exposure, draw) for draw in batch], 0, 1)
    for unit, exact in ((PAST, past[:, 1:]), (REST, rest)):
        per_count = unit.terms(batch) - 4 * np.log(exposure)
        assert np.abs(per_count - exact).mean() < 0.05


@pytest.fixture(scope="module")
def fits():
    """Of a factor with Student t shocks, in calm and turbulent spells."""
    rng = np.random.default_rng(0)
    shocks = np.repeat([0.4, 2, 0.4, 2], 20) * rng.standard_t(4, 80)
    table = np.outer(lfilter([1], [1, -0.8], shocks), [1, 1.2, 0.8, 0.9])
    table += 0.2 * rng.standard_normal(table.shape)
    models = {"normal": bf.FDFM(1), "heavy": bf.FDFM(1, dynamics=bf.AR(heavy_tails=True))}
    return {name: model.fit(table, **QUICK) for name, model in models.items()}


def test_a_comparison_scores_all_its_fits_alike_and_says_how(fits):
    mixed = bf.compare(fits)
    assert mixed.best == "heavy" and "given the earlier curves" in repr(mixed)
    likelihood = PAST.terms(fits["normal"].batch).sum(axis=1).mean()
    assert likelihood - 15 < mixed.table.loc["normal", "elpd"] < likelihood
    assert "given all the other curves" in repr(bf.compare({"normal": fits["normal"]}))


def test_arviz_cannot_mix_the_units(fits):
    with pytest.warns(bf.FitWarning, match="use bf.compare"):
        heavy = fits["heavy"].idata
    assert compat.group(heavy, "log_likelihood")["curves"].attrs["given"] == "the earlier curves"
    # ArviZ may remark on Pareto k before it refuses.
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="observations"):
        az.compare({"heavy": heavy, "normal": fits["normal"].idata})
