"""The tape against PyTensor's own evaluation, and against finite differences."""

import resource
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.op import Op

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.problem import set_up
from bayes_fdfm.inference.tape.recording import Tape
from bayes_fdfm.inference.tape.tracing import Tracer
from bayes_fdfm.read.door import as_table
from tests.oracle import HEAVY, MODELS, plain_case

INTERPRETED = pytensor.Mode("py", None)
BIG = np.random.default_rng(0).standard_normal((6, 90))


class Times(Op):
    """Two of these differ in nothing that PyTensor can see."""

    itypes = otypes = (pt.dvector,)

    def __init__(self, factor):
        self.factor = factor

    def perform(self, node, inputs, storage):
        storage[0][0] = self.factor * inputs[0]

    def pullback(self, inputs, outputs, cotangents):
        return [self.factor * cotangents[0]]

    L_op = pullback


def nested(power, x):
    inner = x.type()
    return OpFromGraph([inner], [inner**power])(x)


GRAPHS = {
    "arithmetic": lambda x: (x[0] - x / x[1]) ** 2 * x**-0.5 + x ** x[2] - 1 / x + x**3,
    "functions": lambda x: (
        pt.stack(
            [f(x) for f in (pt.exp, pt.log, pt.log1p, pt.expm1, pt.tanh, pt.arctanh, pt.softplus)]
        )
        * pt.sigmoid(x)
    ),
    "branches": lambda x: pt.where(
        (x > 0.5) | (x < 0.2), pt.sqrt(abs(x - 0.4)), pt.maximum(x, 0.3)
    ),
    "an infinite slope not taken": lambda x: pt.where(x > 0, x, pt.log(x * 0.5)),
    "moves": lambda x: pt.concatenate([x[::-2], np.ones(2), x[[1, 1, 4]]]).reshape((2, 4)).T ** 2,
    "products": lambda x: (x.reshape((2, 3)) @ x.reshape((3, 2))).sum() * pt.tanh(x[None] @ BIG),
    "unknown Ops": lambda x: pt.gammaln(x) + pt.cumsum(x) * x.max() + pt.inc_subtensor(x[:2], x[3]),
    "Ops without __props__": lambda x: Times(2.0)(x) * pt.exp(Times(3.0)(x)),
    "inner graphs": lambda x: nested(2, x) + pt.exp(nested(3, x)),
}


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_value_and_gradient_away_from_where_they_were_traced(graph):
    x, (start, point) = pt.dvector(), np.random.default_rng(1).uniform(0.1, 0.9, (2, 6))
    y, tape = graph(x).sum(), Tape(start)
    value = Tracer(tape, {x: tape.input})(y)
    gradient = tape.gradient(value)
    cells = tape.program()(point)
    expected = pytensor.function([x], [y, pytensor.grad(y, x)], mode=INTERPRETED)(point)
    assert_allclose(cells[value], expected[0], rtol=1e-12)
    assert_allclose(cells[gradient], expected[1], rtol=1e-10)


PRIORS = {
    name: bf.FDFM(2, noise=bf.Noise(sd_prior=bf.Prior(name, **parameters)))
    for name, parameters in {
        "Gamma": {"alpha": 2, "beta": 3},
        "Weibull": {"alpha": 2, "beta": 0.3},
        "HalfStudentT": {"nu": 3},
        "TruncatedNormal": {"mu": 0.1, "sigma": 1, "lower": 0.01},
        "Wald": {"mu": 0.2, "lam": 1},
    }.items()
}


ALL = MODELS | HEAVY | PRIORS


@pytest.mark.parametrize("model", ALL.values(), ids=ALL)
def test_a_models_density_is_pymcs(model, monkeypatch):
    if model not in PRIORS.values():
        monkeypatch.delattr(Tape, "python")  # our own components must not need that slow way
    f, rng = (
        Density.of(set_up(defaults.plain(model), as_table(plain_case(model)))[0]),
        np.random.default_rng(0),
    )
    x, step = f.start + 0.05 * rng.standard_normal(len(f.start)), rng.standard_normal(len(f.start))
    with pytensor.config.change_flags(cxx=""):
        assert_allclose(f(x)[0], f.model.compile_logp(mode="FAST_COMPILE")(f.point(x)), rtol=1e-10)
    change = (f.value(x + 1e-6 * step) - f.value(x - 1e-6 * step)) / 2e-6
    assert_allclose(f(x)[1] @ step, change, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("model", (MODELS | HEAVY).values(), ids=MODELS | HEAVY)
def test_a_density_moved_to_another_pilot_keeps_its_tape_and_equals_a_new_one(model):
    problem, _ = set_up(model, as_table(plain_case(model)))
    f, rng = Density.of(problem), np.random.default_rng(0)
    x = f.start + 0.02 * rng.standard_normal(len(f.start))
    before = f(x)[0]
    other = problem._replace(pilot=pilot_at(problem.assembly, f.parameters(x)))
    new = Density.of(other, f.starts(x))
    has_same_size = len(new.start) == len(f.start)  # a factor may cease to be well determined
    assert f.follow(other.pilot, f.starts(x)) == has_same_size
    assert (f(x)[0] != before) == has_same_size
    if has_same_size:
        assert_allclose(f.start, new.start, atol=1e-9)
        assert_allclose(np.hstack(f(new.start)), np.hstack(new(new.start)), rtol=1e-8, atol=1e-8)


def test_threads_share_a_density_and_it_keeps_no_memory():
    f = Density.of(
        set_up(MODELS["default"], as_table(bf.simulate(2000, 40, random_seed=0)["curves"]))[0]
    )
    points = f.start + 0.1 * np.random.default_rng(0).standard_normal((200, len(f.start)))
    with ThreadPoolExecutor(4) as pool:
        shared = [value for value, _ in pool.map(f, points)]
    f(f.start)
    pages = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    assert [f(x)[0] for x in points] == shared
    # Each call makes 2 MB of arrays, or 500 pages.
    assert resource.getrusage(resource.RUSAGE_SELF).ru_minflt - pages < 50 * len(points)
