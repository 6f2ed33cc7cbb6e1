"""Whatever graph a user's component or prior makes, a fit agrees with PyTensor or says why not."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import assume, given, settings, strategies as st
from numpy.testing import assert_allclose
from pytensor import ifelse

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.evaluators import building
from bayes_fdfm.inference.problem import set_up
from bayes_fdfm.inference.tape.recording import Tape
from bayes_fdfm.inference.tape.tracing import Tracer
from bayes_fdfm.read.door import as_table

GRID = np.linspace(0, 1, 6)
RNG = np.random.default_rng(0)
CURVES = pd.DataFrame(
    RNG.normal(size=(60, 1)) * GRID**2.5 + RNG.normal(0, 0.05, (60, 6)), None, GRID
)
REWRITTEN = pytensor.Mode("vm", "fast_run").excluding("cxx_only", "BlasOpt", "fusion", "inplace")


def on_tape(graph, start, point):
    x, tape = pt.dvector(), Tape(start)
    with building():
        value = tape.cells(Tracer(tape, {x: tape.input})(graph(x).sum()))
        gradient = tape.gradient(value)
    cells = tape.program()(point)
    return cells[value], cells[gradient]


def by_pytensor(graph, point):
    x = pt.dvector()
    y = graph(x).sum()
    with building(), np.errstate(all="ignore"):
        slope = pytensor.grad(y, x, disconnected_inputs="ignore")
        return pytensor.function([x], [y, slope], mode=REWRITTEN, on_unused_input="ignore")(point)


def running(x):
    return pytensor.scan(lambda a, b: pt.tanh(a + b), x, x[0] * 0, return_updates=False)


UNARY = {
    "neg": lambda a: -a,
    "abs": abs,
    "exp": lambda a: pt.exp(pt.tanh(a)),
    "log": lambda a: pt.log(1 + a**2),
    "sigmoid": pt.sigmoid,
    "softplus": lambda a: pt.log(1 + pt.exp(a)),
    "sin": pt.sin,
    "clip": lambda a: pt.clip(a, -0.5, 0.7),
    "floor": lambda a: a - pt.floor(a),
    "reverse": lambda a: a[::-1],
    "take": lambda a: a[[0, 0, 3, 1]],
    "set": lambda a: pt.set_subtensor(a[1], a[2] ** 2),
    "cumsum": pt.cumsum,
    "sort": pt.sort,
    "by rank": lambda a: a[pt.argsort(a + np.arange(4) / 7)],
    "softmax": pt.special.softmax,
    "logsumexp": lambda a: a - pt.logsumexp(a),
    "mean": lambda a: a * a.mean(),
    "power of zero": lambda a: np.arange(4.0) ** pt.exp(pt.tanh(a)),
    "scan": running,
}
BINARY = {
    "add": pt.add,
    "sub": pt.sub,
    "mul": pt.mul,
    "div": lambda a, b: a / (1 + b**2),
    "pow": lambda a, b: pt.sigmoid(a) ** pt.tanh(b),
    "max": lambda a, b: pt.maximum(a, b + 0.01),
    "min": lambda a, b: pt.minimum(a, b + 0.01),
    "logaddexp": pt.logaddexp,
    "where": lambda a, b: pt.where((a > 0.1) & ~(b > 0.2), a, b),
    "booleans": lambda a, b: a * ((a > 0.1) + (b > 0.1)),
    "counts": lambda a, b: b * (a > 0.1).sum(),
    "small integers": lambda a, b: a * ((b > 0.1).astype("int8") * np.int8(100) * np.int8(2)) / 50,
    "dot": lambda a, b: pt.outer(a, b) @ a / 4,
    "matmul": lambda a, b: (a.reshape((2, 2)) @ b.reshape((2, 2))).ravel(),
    "ifelse": lambda a, b: ifelse(a[0] > 0.1, a + 0 * b, b + 0 * a),
}
# Inside a larger product PyTensor's rewrites widen small integers, so it is no reference there.
NESTED = [name for name in BINARY if name != "small integers"]
TREES = st.recursive(
    st.sampled_from([0, 4]),
    lambda trees: (
        st.tuples(st.sampled_from(list(UNARY)), trees)
        | st.tuples(st.sampled_from(NESTED), trees, trees)
    ),
    max_leaves=8,
)


def built(tree, x):
    if isinstance(tree, int):
        return pt.specify_shape(x[tree : tree + 4], 4)
    name, *operands = tree
    return (UNARY | BINARY)[name](*(built(operand, x) for operand in operands))


@settings(max_examples=80)
@given(TREES, st.integers(0, 99))
def test_random_graphs(tree, seed):
    start, point = np.random.default_rng(seed).normal(size=(2, 8))

    def graph(x):
        return built(tree, x) * np.arange(1.0, 5)

    value, gradient = by_pytensor(graph, point)
    assume(np.isfinite(value + gradient.sum()))
    found = on_tape(graph, start, point)
    assert_allclose(found[0], value, rtol=1e-9, atol=1e-11)
    assert_allclose(found[1], gradient, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", UNARY | BINARY)
def test_each_operation(name):
    start, point = np.random.default_rng(3).normal(size=(2, 8))
    tree = (name, 0) if name in UNARY else (name, 0, 4)

    def graph(x):
        return built(tree, x) * np.arange(1.0, 5)

    assert_allclose(
        np.hstack(on_tape(graph, start, point)), np.hstack(by_pytensor(graph, point)), atol=1e-12
    )


@pytest.mark.parametrize(
    ("graph", "value", "gradient"),
    [
        (lambda x: pt.logaddexp(x[0], x[1]), 900, [1, 0]),
        (pt.logsumexp, 900, [1, 0]),
        (lambda x: pt.log(1 + pt.exp(x)), 900, [1, 0]),
        (lambda x: pt.log1p(pt.exp(x)), 900, [1, 0]),
        (lambda x: pt.log(pt.sigmoid(x)), -800, [0, 1]),
        (lambda x: pt.log(1 - pt.sigmoid(x)), -900, [-1, 0]),
        (lambda x: pt.exp(x) / (1 + pt.exp(x)), 1, [0, 0]),
        (lambda x: pt.log(pt.special.softmax(x)), -1700, [-1, 1]),
        (lambda x: pt.log(pt.exp(x)), 100, [1, 1]),
    ],
)
def test_nothing_overflows_that_pytensor_would_keep_finite(graph, value, gradient):
    found = on_tape(graph, np.array([0.1, 0.2]), np.array([900.0, -800.0]))
    assert_allclose(np.hstack(found), [value, *gradient], atol=1e-12)


@dataclass(frozen=True, repr=False)
class Formula(bf.components.ParametricLoadings):
    """One loading with one parameter."""

    formula: Callable = pow
    prior: bf.Prior = bf.Prior("LogNormal", mu=0, sigma=1)

    def shapes(self, parameters, grid, n_factors):
        if isinstance(grid, np.ndarray):
            return (grid ** parameters["power"])[None]
        return self.formula(grid, parameters["power"])[None]

    def guess(self, grid):
        return {"power": 1.0}

    def shape_priors(self, scope):
        scope.keep("power", scope.variable("power", self.prior, start=1.0))


def fitted_power(loadings):
    fit = bf.FDFM(1, loadings).fit(CURVES, 100, sampler="quick", random_seed=0)
    return float(fit.parameters["power"].mean())


def test_a_power_of_zero_is_fitted():
    assert fitted_power(Formula()) == pytest.approx(2.5, abs=0.2)


def test_a_mask_whose_size_changes_falls_back_on_pytensor():
    def masked(grid, power):
        return grid ** (power + 0 * grid[grid < power / 4].sum())

    masked_density, plain = (
        Density.of(set_up(defaults.plain(bf.FDFM(1, Formula(formula))), as_table(CURVES))[0])
        for formula in (masked, pow)
    )
    x = plain.start + 0.7
    with pytest.warns(bf.FitWarning, match="size of one of its arrays depends"):
        found = masked_density.safely(x)
    assert_allclose(np.hstack(found), np.hstack(plain(x)), rtol=1e-9)
    assert_allclose(masked_density.parameters(x)["loadings"], plain.parameters(x)["loadings"])


def test_a_graph_that_cannot_be_recorded_falls_back_on_pytensor(monkeypatch):
    expected = fitted_power(Formula())
    monkeypatch.delattr(Tape, "kernel")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert fitted_power(Formula()) == pytest.approx(expected, abs=0.02)
    assert "cannot be recorded" in str(caught[0].message)


@pytest.mark.parametrize(
    ("loadings", "message"),
    [
        (Formula(lambda grid, power: pt.sqrt(grid * power)), "gradient in power is not finite"),
        (Formula(prior=bf.Prior("Poisson", mu=2)), "prior of power is discrete"),
    ],
)
def test_what_no_sampler_can_follow_is_named(loadings, message):
    with pytest.raises(bf.InputError, match=message):
        fitted_power(loadings)
