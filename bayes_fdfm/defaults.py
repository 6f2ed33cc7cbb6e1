"""From the model that a user wrote to the one that is fitted, and the values that it sees."""

from dataclasses import replace

import numpy as np

from bayes_fdfm.components.automatic import AutoAR, AutoMean, AutoNoise, settled
from bayes_fdfm.components.observations import own_scale
from bayes_fdfm.components.parametric import FixedSpline, ParametricLoadings
from bayes_fdfm.components.terms import holiday_rows
from bayes_fdfm.examine.screening import Screening, screen
from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.scales import ranges
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.scales.transforms import is_safe, suggest
from bayes_fdfm.specification import AUTO, Model, Specification, observation_model, out_of_range
from bayes_fdfm.table.geometry import has_neighbours
from bayes_fdfm.table.table import Table

_LEAST_CURVES, _MOST_CURVES = 4, 2000  # from which anything is read, and the latest that are
_NEAR_ZERO = 2  # sds
_CLEAR_SPIKES = 6.0  # standard errors of the kurtosis
_SPIKE_LENIENCY = 10.0  # how much farther out a value must lie, if the model expects spikes
_VALUES_FOR_A_KNOT, _LEAST_KNOTS = 30, 6  # of a spline through positions that move


def prepared(model: Model, curves: Table) -> tuple[Model, Screening]:
    """The model that is fitted to these curves, and the values that it sets aside."""
    found = screening(model, curves)
    chosen = for_curves(model, found.applied())
    return chosen, found if _rule(chosen) == _rule(model) else screening(chosen, curves)


def screening(model: Specification, curves: Table, fitted: Table | None = None) -> Screening:
    """What this model sets aside of these curves, at a fit or after one to the `fitted` curves."""
    if not model.screen:
        return Screening(curves, {}, model.dynamics.joined)
    holidays = holiday_rows(curves, model.mean.holidays)
    found = screen(curves, fitted, model.uses(curves), *_rule(model), holidays)
    return replace(found, optional=model.dynamics.joined)


def for_curves(model: Model, curves: Table) -> Model:
    """The model with nothing left out, and with what its curves' positions and counts require."""
    if (joined := model.dynamics.joined) and model.mean.regressors is True:
        others = tuple(name for name in curves.regressors if name not in joined)
        model = replace(model, mean=replace(model.mean, regressors=others))
    sound = curves.with_gaps(closed_positions(model.closed_above, curves))
    recent = sound.to_last_value()[-_MOST_CURVES:]
    varies = (np.fmax.reduce(recent.values) > np.fmin.reduce(recent.values)).any()
    is_readable = varies and recent.has_values.sum() >= _LEAST_CURVES and recent.shape[1] > 1
    if is_readable:
        model = _with_scale(model, sound)
    transform = observation_model(model, curves).transform_name(plain(model).transform)
    model = replace(model, transform=transform, bounds=plain(model).bounds)
    has_automatic_part = any(settled(part) is not part for part in model.components)
    if is_readable and has_automatic_part and not out_of_range(model, recent).any():
        model = _with_parts(model, recent)
    return _for_moving_positions(plain(model), curves) if curves.domain.moves else plain(model)


def plain(model: Model) -> Model:
    """The model with all that it left out at its simplest, whatever the curves."""
    return replace(
        model,
        dynamics=settled(model.dynamics),
        noise=settled(model.noise),
        mean=settled(model.mean),
        transform=None if model.transform == AUTO else model.transform,
        bounds=None if model.bounds == AUTO else model.bounds,
    )


def _rule(model: Specification) -> tuple[bool, float]:
    """Whether the screen looks at logarithms too, and its leniency."""
    in_logs = model.transform in ("log", "logit")
    expects_spikes = model.transform == "asinh" or (model.noise.heavy_tails and not in_logs)
    return in_logs, _SPIKE_LENIENCY if expects_spikes else 1.0


def _with_scale(model: Model, curves: Table) -> Model:
    """The model with a transform and bounds, where it left them out and may have them."""
    if model.observations or own_scale(curves) or not has_neighbours(curves.domain):
        return model
    reads_bounds = model.bounds == AUTO and model.transform in (AUTO, None)
    if reads_bounds:
        model = replace(model, bounds=ranges.bounds_of(curves))
    if model.transform == AUTO and not (_describes_values(model) or _piles_up(model, curves)):
        # asinh is centred on the past, and gains too little to be taken without a test.
        name = suggest(curves)
        model = replace(model, transform=None if name == "asinh" else name)
    elif model.transform == AUTO and model.bounds == (0, None) and not _describes_values(model):
        # Normal scores keep to the past's range, which a level that wanders or trends will leave.
        is_free = np.nanmin(curves.values) >= 0 and Traits(curves, "sqrt").n_wandering
        model = replace(model, transform="sqrt" if is_free else None)
    if reads_bounds and model.bounds is None and model.transform in (AUTO, None):
        model = replace(model, bounds=_floor(curves))
    return model


def _describes_values(model: Specification) -> bool:
    """Whether it has a centre, a scale or a formula, which were meant for the values as given."""
    loadings = model.loadings
    has_formula = isinstance(loadings, ParametricLoadings) and not isinstance(loadings, FixedSpline)
    return has_formula or model.center is not None or model.scale is not None


def _piles_up(model: Specification, table: Table) -> bool:
    bounds = model.bounds if isinstance(model.bounds, tuple) else ()
    return any(bound is not None and ranges.piles_at(table.values, bound) for bound in bounds)


def _floor(curves: Table) -> Bounds | None:
    """A floor at zero, for values that come near it and cannot pass it."""
    table = curves.frame()
    comes_near = (table.min() < _NEAR_ZERO * table.std()).any()
    return (0.0, None) if comes_near and is_safe("sqrt", curves) else None


def _with_parts(model: Model, curves: Table) -> Model:
    """The model with the options of its automatic parts read from the curves."""
    traits = Traits(curves, model.transform)
    K = model.n_factors
    moves = curves.domain.moves
    if isinstance(model.mean, AutoMean) and traits.season:
        is_smooth = has_neighbours(curves.domain) and not moves
        model = replace(
            model, mean=settled(model.mean, season=traits.season, whole_curve=is_smooth)
        )
    if model.transform is None and _piles_up(model, traits.curves):
        return model  # it is of normal scores, whose memory and tails the values do not show
    if isinstance(model.dynamics, AutoAR):
        is_all = traits.n_wandering >= min(K, 2)
        dynamics = settled(
            model.dynamics,
            integrated=is_all or traits.n_wandering or False,
            drift=traits.has_steady_trend,
            slow_level=not traits.n_wandering and traits.has_slow_level(K),
            heavy_tails=traits.has_spikes_among(K, _CLEAR_SPIKES),
        )
        model = replace(model, dynamics=dynamics)
    if isinstance(model.noise, AutoNoise):
        is_uneven = not (traits.has_sampling_error or moves) and traits.has_uneven_noise(K)
        noise = settled(model.noise, persistent=traits.has_lasting_noise(K), varying=is_uneven)
        model = replace(model, noise=noise)
    return model


def _for_moving_positions(model: Model, curves: Table) -> Model:
    """Each position has few values, so a spline with a knot at each could fit all their noise."""
    most = max(int(curves.observed.sum()) // _VALUES_FOR_A_KNOT, _LEAST_KNOTS, model.n_factors + 2)
    noise = model.noise
    return replace(
        model,
        loadings=model.loadings.with_at_most(most),
        noise=noise if noise.correlated else replace(noise, interpolated=noise.persistent),
    )
