"""An effect of the year of birth (Renshaw & Haberman 2006), an AR(1) series about zero.

Its pull toward zero is what tells it from the trends over age and over time. It may fade with age.
"""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.fft import dct

from bayes_fdfm.components.effects import Effect
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.table.calendar import years_of
from bayes_fdfm.table.geometry import check_one_line, check_ordered

_PERSISTENCE = Prior("Uniform", lower=0.0, upper=0.98)


def births(setting: Setting) -> np.ndarray:
    """The years of birth, from the oldest at the first time to the youngest at the last."""
    years = years_of(setting.times)
    check_one_line(setting.table.domain, "cohort effects")
    ages = setting.grid
    check_ordered(setting.table.domain, "cohort=True needs ages, and a panel's columns have none")
    steps = np.diff(ages), np.diff(years)
    if not np.allclose(np.concatenate(steps), steps[0][0]):
        spans = [" to ".join(dict.fromkeys([f"{x.min():g}", f"{x.max():g}"])) for x in steps]
        raise InputError(
            f"cohort=True needs ages and years in equal steps, but the ages are {spans[0]} apart "
            f"and the years {spans[1]}; regroup the table, or set cohort=False"
        )
    return years[0] - ages[-1] + steps[0][0] * np.arange(len(years) + len(ages) - 1)


def checked_fading(ages: Any) -> tuple[float, float]:
    """The ages at which the effect starts to fade, and is gone."""
    is_pair = isinstance(ages, tuple) and len(ages) == 2
    if not (is_pair and all(isinstance(x, Real) for x in ages) and 0 <= ages[0] < ages[1] < np.inf):
        raise InputError(f"cohort_fading must be two rising ages, such as (50, 95), not {ages!r}")
    return float(ages[0]), float(ages[1])


def _are_regular(setting: Setting) -> bool:
    """Whether the cells fall into cohorts."""
    with suppress(InputError):
        return bool(len(births(setting)))
    return False


@dataclass(frozen=True)
class Cohorts(Effect):
    """The effect, which is left out if the cells do not fall into cohorts."""

    size_prior: Prior
    fading: tuple[float, float] | None
    topic = "seasons"

    def words(self) -> str:
        return "the year of birth"

    def design(self, setting: Setting) -> Design:
        if not _are_regular(setting):
            return {}
        n, m = setting.observed.shape
        weights = np.interp(setting.grid, self.fading, [1, 0]) if self.fading else np.ones(m)
        return {
            "cohort": np.arange(n)[:, None] + np.arange(m)[::-1],
            "cohort_weights": np.tile(weights, (n, 1)),
        }

    def priors(self, scope: Scope) -> None:
        if "cohort" in scope.design["mean"]:
            _priors(scope, self.size_prior)

    def continued(self, draws: Parameters, design: Design) -> Parameters:
        if "cohort" not in design:
            return draws
        return draws | _continued(draws, design["cohort"].max() + 1)


def _priors(scope: Scope, size_prior: Prior) -> None:
    """Keep ``cohort_effects``, with their ``cohort_persistence`` and innovation sd, ``cohort_sd``.

    They are sampled as cosine waves, in which an AR(1) series with reflecting ends is independent.
    """
    scale = scope.scaling.scale
    labels = births(scope.setting)
    scope.coordinate("cohort", labels)
    scope.coordinate("cohort_wave", range(len(labels)))
    sd = scope.keep("cohort_sd", scale * scope.variable("cohort_size", size_prior, start=0.005))
    rho = scope.keep(
        "cohort_persistence", scope.variable("cohort_persistence", _PERSISTENCE, start=0.7)
    )
    bend = 2 - 2 * np.cos(np.pi * np.arange(len(labels)) / len(labels))
    # The factors take up slow waves, so the data tell most about the quick ones.
    information = scope.from_pilot("cohort_information", _information)
    precision = information * (bend / (0.1 + bend) / len(labels))
    sizes = sd / ((1 - rho) ** 2 + rho * bend) ** 0.5
    waves = scope.normal("cohort_waves", sizes, precision, ["cohort_wave"])
    cosines = scope.data("cohort_cosines", dct(np.eye(len(labels)), axis=0, norm="ortho"))
    scope.keep("cohort_effects", (waves[None] @ cosines)[0], ["cohort"])


def _information(scope: Scope) -> float:
    """The precision with which the data tell a shift of every value."""
    return float(np.sum(scope.pilot.whiten(1.0 * scope.setting.observed) ** 2))


def _continued(draws: Parameters, count: int) -> Parameters:
    """The effects of so many cohorts. Each has its own stream, so a draw has one future."""
    effects = list(draws["cohort_effects"].T)
    for cohort in range(len(effects), count):
        shocks = np.random.default_rng(cohort).standard_normal(len(effects[0]))
        shocks[1::2] = -shocks[:-1:2]  # as for the paths, so that their mean is all but exact
        effects.append(draws["cohort_persistence"] * effects[-1] + draws["cohort_sd"] * shocks)
    return {"cohort_effects": np.column_stack(effects)}
