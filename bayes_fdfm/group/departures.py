"""With a common curve: the scale on which series depart from it, and the model of a departure."""

from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.auto.search import Auto
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.fixed_spline import FixedSpline
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.data.common_curve import CommonCurve
from bayes_fdfm.data.transforms import is_safe, suggest
from bayes_fdfm.model import FDFM

_SCALES = ("log", "sqrt", "logit")  # asinh is centred on each table, so it cannot compare them
_MOST_FACTORS = 3
_SLOW = Prior("Beta", alpha=100.0, beta=1.0)  # a half-life of about seventy steps
_STEP = Prior("LogNormal", mu=-2.5, sigma=0.7)  # at a knot, relative to the departure's spread


def common_curve(model: FDFM | Auto | Ensemble, tables: Mapping[str, xr.DataArray]) -> CommonCurve:
    """On the model's scale; or for `Auto`, on one that suits the longest and is safe for all."""
    member = model.models[0] if isinstance(model, Ensemble) else model
    longest = max(tables.values(), key=len)
    if isinstance(member, Auto) and (ready := Profile(longest, None).life_table_model):
        member = ready
    scale = member.transform
    if scale == "auto":
        scale = suggest(longest)
        scale = scale if all(is_safe(scale, table) for table in tables.values()) else None
    return CommonCurve(scale if scale in _SCALES else None, getattr(member, "closed_above", None))


def departure_model(common: FDFM, departure: xr.DataArray) -> FDFM:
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
    )
    if isinstance(common.loadings, FixedSpline):
        knots = replace(common.loadings, innovation_prior=_STEP)
        return replace(model, n_factors=common.n_factors, loadings=knots)
    return model
