"""Roughly how much memory a fit will take, so that one which cannot end is never begun."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_fdfm import machine
from bayes_fdfm.components.loadings import SmoothLoadings, basis_on
from bayes_fdfm.components.noise import process_in
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import DRAWS, Option
from bayes_fdfm.specification import Specification

_BYTES = 8  # of a number
# How many arrays of each shape are held at once, as measured on large fits.
_COVARIANCES = 8
_TRANSITIONS = 32
_TABLES = 36
_DESIGNS = 4
_ROOTS = 5
_POSTERIORS = 3
_SETTLING = 50  # curves, after which the filter's covariances repeat until something changes


class Need(NamedTuple):
    """An amount of memory, what takes it, and how to take less."""

    size: float  # in bytes
    cause: str
    remedy: str


def check_memory(model: Specification, setting: Setting, n_draws: int) -> None:
    """Refuse a fit that needs more memory than there is."""
    found = list(needs(model, setting, n_draws))
    total = sum(need.size for need in found)
    if total > (limit := machine.memory_limit()):
        _, cause, remedy = max(found)
        raise InputError(
            f"this fit would need about {total / 2**30:,.1f} GB of memory, and there are "
            f"{limit / 2**30:,.1f} GB; most of it is for {cause}, so {remedy}"
        )


def needs(model: Specification, setting: Setting, n_draws: int) -> Iterator[Need]:
    """The largest arrays of a fit. With no draws, it is one by EM."""
    n, m = setting.observed.shape
    K = model.n_factors
    yield from _of_the_filter(model, setting)
    yield Need(
        _BYTES * _TABLES * n * m,
        f"the table of {n:,} curves at {m:,} positions",
        f"keep fewer with {Option('start')} or {Option('columns')}",
    )
    if n_draws and isinstance(model.loadings, SmoothLoadings):
        count = K * len(basis_on(setting.table.domain, model.loadings.basis).values)
        yield Need(
            _BYTES * _ROOTS * count**2,
            f"the covariance of the loadings' {count:,} coefficients",
            "use fewer factors, or fewer knots",
        )
    yield Need(
        _BYTES * _POSTERIORS * n_draws * (K + 1) * m,
        f"{n_draws:,} draws of curves at {m:,} positions",
        f"lower {DRAWS}",
    )


def _of_the_filter(model: Specification, setting: Setting) -> Iterator[Need]:
    observed = setting.observed
    n = len(observed)
    dynamics = model.dynamics
    K = model.n_factors + len(dynamics.joined)
    noise = process_in(model.noise, setting)
    n_remembered = noise.memory(observed).size
    width = K * (1 + model.loadings.n_delays) + noise.n_states
    loaded = width * (1 + n_remembered)
    n_states = loaded + K * (dynamics.n_lags - 1 + dynamics.ma)

    n_changes = int(np.any(observed[1:] != observed[:-1], axis=1).sum())
    n_patterns = n if setting.variances is not None else 1 + n_changes
    if dynamics.varying_ar or dynamics.varying_scale:
        n_regimes = n
    else:
        n_regimes = n_patterns if n_remembered > 1 else 1
    n_covariances = min(n, _SETTLING * max(n_patterns, n_regimes))
    count = (_COVARIANCES * n_covariances + _TRANSITIONS * n_regimes) * n_states**2
    count += _DESIGNS * n_patterns * loaded * noise.width(observed)

    if n_remembered > dynamics.n_lags + 1:
        cause = f"persistent noise, which keeps {n_remembered:,} curves in view across the gaps"
        remedy = f"use {Option('interpolated', True, 'noise')}, or noise that is not persistent"
    else:
        cause = f"a filter of {n_states:,} states over {n:,} curves"
        remedy = f"use fewer factors, a lower order, or a later {Option('start')}"
    yield Need(_BYTES * count, cause, remedy)
