"""Factors as a user reads them: under names, and perhaps rotated toward given shapes.

A rotated fit has one more parameter, ``rotation``. For each draw it is the matrix R whose product
with the loadings is the loadings that are shown. Nothing that forecasts reads it.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy.linalg import null_space

from bayes_fdfm.components.observed_series import count_in
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import InputError, listing, warn

ROTATION, SHOWN = "rotation", "rotated_factor"
_LEAST_LIKENESS = 0.9  # the cosine of a rotated loading with its shape, below which it is named
_LEAST_INDEPENDENCE = 1e-3


def labels(parameters: xr.Dataset) -> list[Hashable]:
    """What the factors are called: their names, or their numbers from 1."""
    return parameters[SHOWN if ROTATION in parameters else "factor"].to_numpy().tolist()


def in_words(label: object) -> str:
    return label if isinstance(label, str) else f"factor {label}"


def aliases(parameters: xr.Dataset) -> dict[int, str]:
    """What to say after the number of a fitted factor, to a reader who knows those shown."""
    shown = dict(enumerate(labels(parameters), 1))
    if ROTATION in parameters:
        return dict.fromkeys(shown, " (before the rotation)")
    return {k: f" ({name})" for k, name in shown.items() if in_words(name) != in_words(k)}


def named(parameters: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The parameters with the first factors under these names."""
    K = parameters.sizes["factor"]
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"names must list words, such as ['level', 'slope'], not {names!r}")
    every = [*names, *(in_words(k + 1) for k in range(len(names), K))]
    if len(set(every)) != K or len(every) != K:
        raise InputError(f"give at most {K} names, all different, not {listing(names, 10)}")
    dims = [SHOWN] if ROTATION in parameters else {"factor", "source"} & set(parameters.dims)
    return parameters.assign_coords(dict.fromkeys(dims, np.array(every, object)))


def rotated(
    parameters: xr.Dataset, names: Sequence[str], shapes: np.ndarray, sizes: np.ndarray
) -> xr.Dataset:
    """The parameters with each draw's first loadings as near as can be to these shapes.

    Any other factors take what is left. `sizes` are the units of the cells.
    """
    parameters = named(_with_rotation(parameters, np.eye(parameters.sizes["factor"])), names)
    loadings, shapes = parameters["loadings"].to_numpy() / sizes, shapes / sizes
    span = np.linalg.qr(loadings.mean(axis=(0, 1)).T)[0].T
    inside = shapes @ span.T / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)
    if np.linalg.svd(inside, compute_uv=False).min() < _LEAST_INDEPENDENCE:
        raise InputError("the loadings cannot tell these shapes apart; give fewer, or other ones")
    if unlike := [
        x for x, own in zip(names, inside, strict=True) if np.linalg.norm(own) < _LEAST_LIKENESS
    ]:
        warn(f"no combination of the loadings comes close to {listing(unlike)}; see plots.loadings")
    others = null_space(inside).T @ span
    peaks = np.take_along_axis(others, np.abs(others).argmax(axis=1, keepdims=True), axis=1)
    return _with_rotation(
        parameters, np.vstack([shapes, others / peaks]) @ np.linalg.pinv(loadings)
    )


def _with_rotation(parameters: xr.Dataset, matrices: np.ndarray) -> xr.Dataset:
    shape = (*parameters["loadings"].shape[:3], len(matrices.T))
    dims = ("chain", "draw", SHOWN, "factor")
    return parameters.assign({ROTATION: (dims, np.broadcast_to(matrices, shape).copy())})


def of_loadings(draws: Parameters, loadings: np.ndarray) -> np.ndarray:
    """Some (..., factor, cell) loadings, as they are shown."""
    return draws[ROTATION] @ loadings if ROTATION in draws else loadings


def of_factors(draws: Parameters, factors: np.ndarray) -> np.ndarray:
    """Some (path, time, factor) factors as they are shown. Each draw has an equal run of paths."""
    if ROTATION not in draws:
        return factors
    inverses = np.linalg.inv(draws[ROTATION])
    return factors @ inverses.repeat(len(factors) // len(inverses), axis=0)


def of_effects(draw: Parameters, effects: np.ndarray) -> np.ndarray:
    """One draw's (..., factor, cause) effects on the factors, as effects on those shown."""
    return np.linalg.inv(draw[ROTATION]).mT @ effects if ROTATION in draw else effects


def of_shocks(draw: Parameters, loaded: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """One draw's (time, state, shock) effects, for shocks that are independent in this order.

    The order is of the factors as they are shown, and any series that join them. The shock of its
    first is all that is new in that, and the shock of its second is the rest of the second's. Any
    that it omits come last.
    """
    K = len(draw["loadings"])
    n = K + count_in(draw)
    order = list(dict.fromkeys([*order, *range(n)]))
    if ROTATION not in draw and order == sorted(order):
        return loaded
    impact = np.concatenate([of_effects(draw, loaded[:, :K, :n]), loaded[:, K:n, :n]], axis=1)
    turn, triangle = np.linalg.qr(impact[:, order].mT)
    turn = turn * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]
    return (loaded.reshape(len(loaded), -1, n) @ turn[..., np.argsort(order)]).reshape(loaded.shape)


def for_a_summary(parameters: xr.Dataset, are_alike: bool) -> xr.Dataset:
    """The parameters in terms of the factors shown, without those that have no such form.

    Unless the factors `are_alike`, some wander and some do not, and ``ar`` is one of those.
    """
    if ROTATION not in parameters:
        return parameters
    R = parameters[ROTATION].to_numpy()
    onto, sd = np.linalg.inv(R).mT, parameters["innovation_sd"].to_numpy()[..., None]
    eye = np.eye(R.shape[-1])
    shocks = sd * np.asarray(parameters.get("innovation_mix", eye))
    shown: dict[Hashable, tuple[tuple[Hashable, ...], np.ndarray]] = {
        "loadings": (("factor", "grid"), R @ parameters["loadings"].to_numpy()),
        "innovation_sd": (("factor",), np.linalg.norm(onto @ shocks, axis=-1)),
    }
    if are_alike:
        ar = parameters["ar"].to_numpy()
        ar = ar if "source" in parameters["ar"].dims else ar[..., None] * eye[:, None]
        shown["ar"] = ("factor", "lag", "source"), np.einsum("cdik,cdklj,cdmj->cdilm", onto, ar, R)
    for name in {"effects", "drift", "factor_mean"} & set(parameters):
        values = np.einsum("cdik,cd...k->cd...i", onto, parameters[name].to_numpy())
        shown[name] = parameters[name].dims[2:], values
    rest = parameters.drop_dims(["factor", "source", SHOWN], errors="ignore")
    arrays = {name: (("chain", "draw", *dims), x) for name, (dims, x) in shown.items()}
    names = labels(parameters)
    return xr.Dataset(arrays, {"factor": names, "source": names}).merge(rest)
