"""Values that keep within bounds, and may sit on them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.components.observations import Gaussian
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data import normal_scores, ranges
from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.labels import refuse_cells
from bayes_fdfm.data.normal_scores import NormalScores, Peers
from bayes_fdfm.data.ranges import Bounds
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.transforms import Transform
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option


@dataclass(frozen=True, repr=False)
class Bounded(Gaussian):
    """The model is of the values' normal scores, if they pile up on a bound and no transform is
    named. Otherwise it is the plain one, and its paths are cut at the bounds."""

    lower: float = -np.inf
    upper: float = np.inf

    def transform(
        self,
        name: str | None,
        fitted: xr.DataArray,
        constants: Constants,
        times: np.ndarray,
        positions: np.ndarray | None = None,
    ) -> Transform:
        plain = super().transform(name, fitted, constants, times, positions)
        table = Table.of(fitted.clip(self.lower, self.upper))
        peers = None if name else constants.get("peers", lambda: self._peers(table))
        if peers is None:
            return plain._replace(inverse=lambda y: plain.inverse(y).clip(self.lower, self.upper))
        peers = Peers(*peers)
        knots = normal_scores.knots(table, peers, times)
        if positions is not None:
            knots = table.domain.linearly(knots, positions)
        scores = NormalScores(knots.clip(self.lower, self.upper), peers.tie_correlation)
        return plain._replace(
            forward=scores.forward,
            inverse=scores.inverse,
            log_slope=scores.log_slope,
            name="normal score",
        )

    def _peers(self, table: Table) -> Peers | None:
        is_piled = any(ranges.piles_at(table.values, x) for x in (self.lower, self.upper))
        return normal_scores.best_peers(table, (self.lower, self.upper)) if is_piled else None

    def refuses(self, table: Table, name: str | None) -> np.ndarray:
        return super().refuses(table, name) | self._beyond(table.values)

    def about_refused(self, name: str | None) -> tuple[str, str]:
        own = f"the range of the {name} transform or " if name else ""
        return f"{own}the bounds", f"wider {Option('bounds')}"

    def on_scale(self, setting: Setting, name: str | None, transform: Transform) -> Setting:
        if setting.table.exposures is not None:
            raise InputError(
                f"counts with {Option('exposures')} have their own floor; drop {Option('bounds')}"
            )
        refuse_cells(
            setting.curves,
            self._beyond(setting.table.values),
            f"is outside the bounds {self.lower:g} to {self.upper:g}; widen {Option('bounds')}, or "
            "make it a gap",
        )
        return super().on_scale(setting, name, transform)

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        """A meter may read a little past a bound, which counts as on it."""
        span = self.upper - self.lower
        if np.isinf(span):
            bound = self.lower if np.isfinite(self.lower) else self.upper
            span = np.nanmax(np.abs(values - bound), initial=0)
        return (values < self.lower - ranges.SLACK * span) | (
            values > self.upper + ranges.SLACK * span
        )


def limits_of(bounds: Bounds) -> tuple[float, float]:
    """The bounds as numbers, with an infinity for None."""
    lower, upper = bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def checked_bounds(bounds: Any) -> Bounds | None:
    """A pair in which None stands for an infinity; or None, if both are."""
    if bounds is None:
        return None
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not (is_pair and all(isinstance(x, Real | None) for x in bounds)):
        raise InputError(
            f"{Option('bounds')} must be a lower and an upper bound, such as (0, 1) or (0, None), "
            f"not {bounds!r}"
        )
    lower, upper = limits_of(bounds)
    if not lower < upper:
        raise InputError(f"the lower bound must be below the upper one, and they are {bounds!r}")
    pair = (None if np.isinf(lower) else float(lower), None if np.isinf(upper) else float(upper))
    return None if pair == (None, None) else pair
