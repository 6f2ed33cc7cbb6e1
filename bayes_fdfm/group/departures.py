"""With a common curve: the scale on which series depart from it, and the model of a departure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.observations import own_scale
from bayes_fdfm.components.parametric import FixedSpline
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.errors import InputError
from bayes_fdfm.examine.traits import is_constant
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.transforms import is_safe, suggest
from bayes_fdfm.specification import AUTO
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.several import apart, joined
from bayes_fdfm.table.table import Table

_SCALES = ("log", "sqrt", "logit")  # asinh is centred on each table, so it cannot compare them
_MOST_FACTORS = 3
_UNLIKE = 3.0  # a ratio of sds
_SLOW = Prior("Beta", alpha=100.0, beta=1.0)  # a half-life of about seventy steps
_STEP = Prior("LogNormal", mu=-2.5, sigma=0.7)  # at a knot, relative to the departure's spread
# A book has under this share of the largest series' deaths, and fewer deaths or years than these.
_MOST_SHARE, _MOST_DEATHS, _MOST_YEARS = 0.2, 25_000, 20
# The priors of its log ratio: the sds of its level and of its slope's root mean square; and so on.
_BOOK_LEVEL, _BOOK_SLOPE = 0.5, 0.1
_BOOK_BEND = Prior("LogNormal", mu=-4.2, sigma=0.8)
_BOOK_STEP = Prior("LogNormal", mu=-5.5, sigma=0.8)
_BOOK_NOISE = Prior("LogNormal", mu=-5.0, sigma=0.8)


def common_curve(model: FDFM | Auto | Ensemble, tables: Mapping[str, Table]) -> CommonCurve:
    """The common curve of these series, on the model's scale if it names one.

    Otherwise the scale is one that suits the longest series and is safe for all.
    """
    member = model.models[0] if isinstance(model, Ensemble) else model
    screen = getattr(member, "screen", True)
    constant = [name for name, table in tables.items() if is_constant(table)]
    if not (tables := {name: table for name, table in tables.items() if name not in constant}):
        raise InputError("no series has ever changed, so they have no common curve to fit")
    tables = CommonCurve(None, screen=screen).screened(tables, tables)
    everyone = np.sum([table.observed for table in _on_shared_cells(tables)], axis=0)
    if len(tables) > 1 and everyone.max() < 2:
        raise InputError(
            "no two series have a value at the same time and position, so they show no common "
            "curve; fit the group without one"
        )
    longest = max(tables.values(), key=len)
    scale, closed_above = getattr(member, "transform", AUTO), getattr(member, "closed_above", None)
    if isinstance(member, Auto) and Profile(longest, None).kind == "mortality":
        ready = FDFM.preset("mortality")
        scale, closed_above = ready.transform, ready.closed_above
    if scale == AUTO:
        scale = suggest(longest)
        scale = scale if all(is_safe(scale, table) for table in tables.values()) else None
    scale = scale if scale in _SCALES else None
    is_relative = (own_scale(longest) or scale) in ("log", "logit")
    sizes = {} if is_relative else _unlike_sizes(tables)
    return CommonCurve(scale, closed_above, sizes, screen, constant, _books(tables, closed_above))


def _books(tables: Mapping[str, Table], closed_above: float | None) -> dict[str, list[float]]:
    """The first and last age of each small population, if it has few deaths or few years."""
    if any(x.exposures is None or not x.domain.axis.could_be_ages() for x in tables.values()):
        return {}
    deaths = {name: np.nansum(x.values * x.exposures) for name, x in tables.items()}
    found = {}
    for name, table in tables.items():
        is_thin = deaths[name] < _MOST_DEATHS or table.has_values.sum() < _MOST_YEARS
        is_fitted = table.observed.any(axis=0) & ~closed_positions(closed_above, table)
        if is_thin and deaths[name] < _MOST_SHARE * max(deaths.values()) and is_fitted.any():
            found[name] = table.domain.grid[is_fitted][[0, -1]].tolist()
    return found


def book_model(ratios: Table) -> FDFM:
    """A log ratio that is smooth in age, and all but constant unless the deaths say otherwise.

    It moves a little from year to year, by a level and a slope.
    """
    actual, expected = (np.nansum(x * ratios.exposures) for x in (ratios.values, ratios.observed))
    return FDFM(
        2,
        FixedSpline(innovation_prior=_BOOK_STEP),
        AR(1, ar_prior=_SLOW),
        Noise(sd_prior=_BOOK_NOISE),
        MeanCurve(roughness_prior=_BOOK_BEND, size_sd=_BOOK_SLOPE, level_sd=_BOOK_LEVEL),
        transform=None,
        center=float(np.log((actual + 1) / (expected + 1))),
        scale=1.0,
        bounds=None,
        screen=False,
    )


def _on_shared_cells(tables: Mapping[str, Table]) -> list[Table]:
    """The tables, each at the times and positions of them all."""
    whole = joined(tables)
    every = Domain.spanning(whole.domain.axes[-1])
    return [table.on(every) for table in apart(whole, from_first_value=False).values()]


def _unlike_sizes(tables: Mapping[str, Table]) -> dict[str, float]:
    """Each series' sd over the least; or nothing, if they are alike.

    Otherwise the large series would set the common curve, and a small one's departure from it
    would have to undo all their movement.
    """
    sds = {name: float(np.sqrt(table.frame().var().mean())) for name, table in tables.items()}
    sds = {name: sd for name, sd in sds.items() if sd > 0}
    least = min(sds.values(), default=0)
    are_alike = max(sds.values(), default=0) <= _UNLIKE * least
    return {} if are_alike else {name: sd / least for name, sd in sds.items()}


def departure_model(common: FDFM, departure: Table) -> FDFM:
    """Stationary, with the effects of the common curve's model, and with its knots if it has any.

    Where the common curve wanders, departures revert so slowly that the data barely show it, and a
    short table would make them seem to revert too fast.
    """
    profile = Profile(departure, None)
    model = FDFM(
        min(_MOST_FACTORS, profile.most_factors),
        profile.loadings,
        AR(1, ar_prior=_SLOW) if common.dynamics.integrated else AR(1),
        Noise(varying=True, persistent=True),
        common.mean,
        transform=None,
        bounds=None,
        screen=common.screen,
    )
    if isinstance(common.loadings, FixedSpline):
        knots = replace(common.loadings, innovation_prior=_STEP)
        return replace(model, n_factors=common.n_factors, loadings=knots)
    return model
