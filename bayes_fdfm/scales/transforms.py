"""Maps from the user's values to the scale on which the model is Gaussian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_fdfm.remedies import Option
from bayes_fdfm.scales import ranges
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import at_cells, by_unit, has_neighbours, lag_correlation
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import are_death_rates, refuse_cells

_LEAST_GAIN = 0.02  # in log density for each value
_WIDE = 10  # a ratio of levels
ArrayMap = Callable[[np.ndarray], np.ndarray]


class Transform(NamedTuple):
    """A monotone map, its inverse, the log of its slope, and the values it accepts."""

    forward: ArrayMap
    inverse: ArrayMap
    log_slope: ArrayMap
    refuses: ArrayMap
    needs: str
    gaps: tuple[int, ...] = ()  # values just out of range, which the user may mean as gaps
    name: str | None = None  # of the scale, once it is fitted

    @property
    def is_exponential(self) -> bool:
        """Whether the inverse grows exponentially."""
        return self.name in ("log", "asinh")


TRANSFORMS = {
    None: Transform(np.asarray, np.asarray, np.zeros_like, np.isinf, "finite values"),
    "log": Transform(
        np.log,
        np.exp,
        lambda x: -np.log(x),
        lambda x: x <= 0,
        "positive values; use 'sqrt' for counts",
        (0,),
    ),
    "asinh": Transform(
        np.arcsinh, np.sinh, lambda x: -0.5 * np.log1p(x**2), np.isinf, "finite values"
    ),
    "logit": Transform(
        logit,
        expit,
        lambda x: -np.log(x * (1 - x)),
        lambda x: (x <= 0) | (x >= 1),
        "shares strictly between 0 and 1; divide percentages by 100",
        (0, 1),
    ),
    "sqrt": Transform(
        lambda x: np.sqrt(x + 0.25),
        lambda y: np.maximum(y, 0.5) ** 2 - 0.25,
        lambda x: -0.5 * np.log(4 * x + 1),
        lambda x: x < 0,
        "counts, which are never negative",
    ),
}


def fit_transform(
    name: str | None,
    fitted: Table,
    constants: Constants | None = None,
    wanted: Domain | None = None,
) -> Transform:
    """The transform for these curves. Only asinh depends on them.

    It is taken about their median, in units of their median absolute deviation scaled to a normal's
    sd, so that it leaves ordinary values alone and draws in spikes of either sign.
    """
    plain = TRANSFORMS[name]._replace(name=name)
    if name != "asinh" or np.isnan(fitted.values).all():
        return plain
    scaling = (constants or Constants()).get("asinh", lambda: _centre_and_size(fitted))
    centre = at_cells(wanted or fitted.domain, np.array(scaling["centre"]))
    size = at_cells(wanted or fitted.domain, np.array(scaling["size"]))
    return plain._replace(
        forward=lambda x: np.arcsinh((x - centre) / size),
        inverse=lambda y: centre + size * np.sinh(y),
        log_slope=lambda x: -np.log(np.hypot(size, x - centre)),
    )


def _centre_and_size(curves: Table) -> dict[str, np.ndarray]:
    values = curves.values
    table = pd.DataFrame(by_unit(curves.domain, values))
    centre = table.median()
    gaps = (table - centre).abs()
    size = (
        (1.4826 * gaps.median()).where(lambda mad: mad > 0, gaps.mean()).where(lambda s: s > 0, 1.0)
    )
    return {"centre": centre.to_numpy(), "size": size.to_numpy()}


def transformed(curves: Table, name: str | None, transform: Transform | None = None) -> Table:
    """The curves on the model's scale. `transform` is a fit's, if these curves do not set it."""
    transform = transform or fit_transform(name, curves)
    values = curves.values
    problem = f"is out of range: {Option('transform', name)} needs {transform.needs}"
    if transform.gaps:
        problem += f", or make gaps of such values with {Option('missing', [*transform.gaps])}"
    refuse_cells(curves, transform.refuses(values), problem)
    refuse_cells(curves, np.abs(values) > 1e100, "is too large to square; rescale the data")
    return curves.with_values(transform.forward(values))


def within_range(curves: Table, refused: np.ndarray) -> Table:
    """The curves with each refused value clipped to the range seen before it at its position."""
    if not refused.any():
        return curves
    values = curves.values
    accepted = np.where(refused, np.nan, values)
    lowest = np.fmin.accumulate(accepted)
    highest = np.fmax.accumulate(accepted)
    return curves.with_values(np.where(refused, np.clip(values, lowest, highest), values))


def is_safe(name: str | None, curves: Table) -> bool:
    """Whether the transform takes these curves, and can be trusted to take those to come."""
    if name in (None, "asinh"):
        return True
    curves = interpolated(curves)
    if TRANSFORMS[name].refuses(curves.values).any() or ranges.may_turn_negative(curves):
        return False
    if name == "sqrt":
        return ranges.has_floor_at_zero(curves) or is_safe("log", curves)
    if name == "logit":
        return is_safe("log", curves) and ranges.stays_positive(
            curves.with_values(1 - curves.values)
        )
    return ranges.stays_positive(curves) or _moves_in_proportion(curves)


def _moves_in_proportion(curves: Table) -> bool:
    """Whether, over a wide range of levels, changes shrink with the level, and so cannot end it."""
    table = pd.DataFrame(curves.values)
    typical = table.median()
    over_time = (table.max() / table.min()).median()
    along_curve = typical.max() / typical.min()
    return max(over_time, along_curve) > _WIDE and _score("log", curves) > _score("sqrt", curves)


def suggest(curves: Table) -> str | None:
    """The safe transform under which values are best predicted by those before, if any helps."""
    if not has_neighbours(curves.domain):  # each column may need another
        return None
    curves = interpolated(curves)
    if are_death_rates(curves) and is_safe("log", curves):
        return "log"
    scores = {name: _score(name, curves) for name in TRANSFORMS if is_safe(name, curves)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > scores[None] + _LEAST_GAIN else None


def _score(name: str | None, curves: Table) -> float:
    """The log density of an AR(1)'s errors, with one scale for all, in the data's units."""
    transform = fit_transform(name, curves)
    values = curves.values
    x = pd.DataFrame(transform.forward(values))
    x -= x.mean()
    errors = (x - x.shift() * np.nan_to_num(lag_correlation(x.to_numpy(), 1))).to_numpy()
    seen = ~np.isnan(errors)
    if not errors[seen].any():
        return -np.inf
    return float(transform.log_slope(values)[seen].mean() - np.log(errors[seen].std()))
