"""Refusing new data that cannot follow the old: other units, and false futures."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, warn
from bayes_fdfm.examine import wild
from bayes_fdfm.remedies import Advice
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import first_cell

_LEAST_CURVES = 10
_WILD = 3.0  # ranges of the past values
_LEAST_IN_A_PART = 3  # values, among which one can be told to be false
_IF_REAL = Advice("if it is right, fit with screen=False", "if it is right, fit with --no-screen")
_TEMPERATURES: dict[str, Callable[[float], float]] = {
    "in Fahrenheit, and the fit's in Celsius": lambda x: (x - 32) / 1.8,
    "in Celsius, and the fit's in Fahrenheit": lambda x: 1.8 * x + 32,
    "in kelvin, and the fit's in Celsius": lambda x: x - 273.15,
    "in Celsius, and the fit's in kelvin": lambda x: x + 273.15,
}
_MULTIPLES = (10, 100, 1000, 1_000_000)
_HOTTEST = 40  # a day in Celsius, so a regressor that never passes it is not in Fahrenheit
_SHRUNK = 30  # times smaller than nearly all the past curves
_IN_STEP, _RESCALED = 0.95, 1.5  # a correlation, and a ratio of sds


def check_regressors_units(table: Table, old: Table, sound: Table, names: Iterable[str]) -> None:
    """`check_units` for what a table adds to an `old` one, whose `sound` readings are the past."""
    old, sound = old.on(table.domain).extended_to(table.times), sound.on(table.domain)
    for name in names:
        values = table.regressors[name]
        new = np.where(values != old.regressors[name], values, np.nan)
        check_units(name, new, sound.regressors[name])


def check_units(name: str, new: np.ndarray, past: np.ndarray) -> None:
    """Refuse a regressor's values that are in other units than its `past` ones.

    Both start at the same time, and `new` has NaN wherever it brings nothing.
    """
    new, past = (x.reshape(len(x), -1) for x in (new, past))
    is_given = ~np.isnan(new)
    if not is_given.any():
        return
    before = past[: is_given.any(axis=1).argmax()]
    if sign := _rescaled(new[: len(past)], past) or _jump(new, before) or _shrunk(new, before):
        raise InputError(
            f"regressor {name!r} {sign}; give it in the units that were fitted or, {_IF_REAL}"
        )


def _rescaled(new: np.ndarray, old: np.ndarray) -> str | None:
    """Whether revised values move in step with the old ones, but at another level or scale."""
    pairs = pd.DataFrame({"new": new.ravel(), "old": old.ravel()}).dropna()
    means, sds = pairs.mean(), pairs.std()
    n_revised = np.sum(~np.isnan(new - old).all(axis=1))
    if n_revised < _LEAST_CURVES or not sds.all() or pairs.corr().iloc[0, 1] < _IN_STEP:
        return None
    is_level = abs(means["new"] - means["old"]) < 2 * np.nanstd(old)
    if is_level and sds.max() < _RESCALED * sds.min():
        return None
    return (
        f"averages {means['new']:.3g} at times when the fit has {means['old']:.3g}, as if the new "
        "values were in other units"
    )


def _jump(new: np.ndarray, past: np.ndarray) -> str | None:
    """Whether it jumps as it never has, and another unit would explain the jump."""
    levels, new_levels = (pd.DataFrame(x).median(axis=1).dropna() for x in (past, new))
    if len(levels) < _LEAST_CURVES:
        return None
    step = levels.diff().abs().max()
    last, first = levels.iloc[-1], new_levels.iloc[0]
    conversions = {
        words: convert(first)
        for words, convert in _TEMPERATURES.items()
        if levels.max() > _HOTTEST or words.endswith("Celsius")
    }
    conversions |= {f"{x:,} times too small": first * x for x in _MULTIPLES[1:]}
    if abs(first) > (1 + _WILD) * levels.abs().max():
        conversions |= {f"{x:,} times too large": first / x for x in _MULTIPLES}
    words = min(conversions, key=lambda words: abs(conversions[words] - last))
    if abs(first - last) <= 2 * step or abs(conversions[words] - last) > step:
        return None
    return f"jumps from about {last:.3g} to {first:.3g}, as if the new values were {words}"


def _shrunk(new: np.ndarray, past: np.ndarray) -> str | None:
    """Whether it varies, and yet keeps far nearer to zero than it used to."""
    is_given = ~np.isnan(new)
    sizes = pd.DataFrame(past[:, is_given.any(axis=0)]).abs().max(axis=1).dropna()
    size = np.abs(new[is_given]).max()
    varies = len(np.unique(new[is_given])) >= wild.LASTING
    if not (varies and len(sizes) >= _LEAST_CURVES and _SHRUNK * size < sizes.quantile(0.05)):
        return None
    return f"falls from about {sizes.median():.3g} to {size:.3g}, as if its values were too small"


def check_future(name: str, new: np.ndarray, past: np.ndarray, rows: Table) -> None:
    """Refuse a regressor's future in other units or with a false reading, which has no forecast."""
    known = past[~np.isnan(past)]
    values = new.reshape(len(new), -1)
    if not len(known) or not np.ptp(known):
        return
    check_units(name, np.pad(values, ((len(past), 0), (0, 0)), constant_values=np.nan), past)
    beyond = np.maximum(values - known.max(), known.min() - values) / np.ptp(known)
    jumps = np.abs(np.diff(values.ravel(), prepend=known[-1])).reshape(values.shape) / np.ptp(known)
    is_false = (wild.gap_codes(values, known) > 0) | ((beyond > _WILD) & (jumps > _WILD))
    is_far = is_false if is_false.any() else beyond > 1
    if is_far.any():
        cell = first_cell(rows, is_far.reshape(new.shape))
        problem = (
            f"regressor {name!r} is {values[is_far][0]:g} at {cell}, and it "
            f"has only been from {known.min():.3g} to {known.max():.3g}"
        )
        if is_false.any():
            raise InputError(f"{problem}; correct it or, {_IF_REAL}")
        warn(f"{problem}, so its effect is extrapolated")


def check_scenario(given: Table, curves: Table) -> None:
    """Refuse a gap code, or one value of several times the usual size between ordinary ones.

    A scenario may suppose anything else, however unlikely.
    """
    values, past = given.values, curves.values
    least, most = np.fmin.reduce(past), np.fmax.reduce(past)
    size = np.fmax(np.abs(least), np.abs(most))
    beyond = np.fmax(values - most, least - values) / np.where(size > 0, size, np.nan)
    is_false = (beyond > _WILD) & (np.maximum(*wild.neighbours(beyond)) < 1)
    is_false &= np.sum(~np.isnan(values), axis=1, keepdims=True) >= _LEAST_IN_A_PART
    for column, own, usual in zip(is_false.T, values.T, past.T, strict=True):
        column |= wild.gap_codes(own, usual) > 0
    if is_false.any():
        raise InputError(
            f"the scenario's {values[is_false][0]:g} at {first_cell(given, is_false)} looks like a "
            f"false reading; correct it, leave it empty or, {_IF_REAL}"
        )
