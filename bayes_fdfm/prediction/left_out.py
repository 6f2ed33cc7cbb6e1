"""Each curve given the other curves and the states: the form in which it can be left out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.gap_states import Slots, curve_lags, last_seen, persistence, unpredicted
from bayes_fdfm.components.noise_process import NoiseProcess
from bayes_fdfm.components.separable_noise import SeparableNoise
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.components.sparse_noise import MovingNoise
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.statespace.system import Smoothed
from bayes_fdfm.statespace.transition import Memory


class LeftOut(NamedTuple):
    """Each curve as observations y = Z′α + N(0, I) of states α, smoothed given all the curves."""

    y: np.ndarray
    Z: np.ndarray
    pattern: np.ndarray
    mean: np.ndarray
    V: np.ndarray
    record: np.ndarray
    jacobian: np.ndarray  # by pattern: the log determinant of the map from the curve to y
    scale: np.ndarray  # (pattern, m): its first step multiplies by this, which is 0 in a gap
    links: Design  # its second is the noise's `decorrelated` with these

    def by_time(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Z, the covariance of the states that it reaches, and y less what their mean predicts."""
        Z = self.Z[self.pattern]
        q = Z.shape[1]
        misfit = self.y - np.einsum("tq,tqm->tm", self.mean[:, :q], Z)
        return Z, self.V[self.record, :q, :q], misfit

    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """`Scores`, for noise that is not correlated along the curve."""
        Z, V, misfit = self.by_time()
        scale = self.scale[self.pattern]
        return scale * misfit, scale**2 * (1 - np.sum(Z * (V @ Z), axis=1))


Form = Callable[[Parameters], LeftOut]


def left_out_form(assembly: Assembly) -> Form:
    """The form as a function of the parameters."""
    if isinstance(assembly.noise, SeparableNoise):
        return _separable(assembly, assembly.noise)
    if isinstance(assembly.noise, MovingNoise):
        return _moving(assembly, assembly.noise)
    return _persistent(assembly) if assembly.noise.persistent else _independent(assembly)


def _independent(assembly: Assembly) -> Form:
    """The leave-one-out form for noise that is independent over time: the filter's own."""
    noise = assembly.noise
    links = assembly.design["noise"]

    def form(parameters: Parameters) -> LeftOut:
        system, jacobian = assembly.system(parameters)
        gain = noise.tables(parameters, links)[1]
        own = assembly.curves_alone(system)
        return LeftOut(own.y, own.Z, own.pattern, *system.smooth(), jacobian, gain, links)

    return form


class _Neighbours:
    """The times that each cell depends on under AR(1) noise: three in its column, its `sides`.

    Those involve the factors of other times. The state is made to remember them until the latest,
    so that one smoothed covariance covers all that a curve depends on.

    Parameters
    ----------
    assembly : Assembly
    noise : NoiseProcess
    sides : (time, 3, grid) array
        For the noise before, after and now.
    kinds : (time, .) array
        Whatever else sets the form of one time apart from another's.
    """

    def __init__(
        self, assembly: Assembly, noise: NoiseProcess, sides: np.ndarray, kinds: np.ndarray
    ) -> None:
        setting = assembly.setting
        n = len(sides)
        self.sides = sides
        self.latest = sides.max(axis=(1, 2))
        latest = self.latest[:, None, None]
        until = noise.neighbours(setting.observed)[1].max(axis=1)
        np.maximum.at(until, sides, latest)
        memory = Memory.holding(until)
        self.assembly = Assembly(assembly.model, setting, memory, noise)
        blocks = np.where(sides == latest, 0, 1 + memory.slot[sides])
        lags = sides - np.arange(n)[:, None, None]
        tables = [lags.reshape(n, -1), blocks.reshape(n, -1), setting.observed, kinds]
        _, self.pattern = noise.patterns(np.hstack(tables))
        self.when = np.unique(self.pattern, return_index=True)[1]  # a time with each pattern
        self.placement = 1.0 * (blocks[self.when, :, None] == np.arange(1 + memory.size)[:, None])

    def combined(
        self, parameters: Parameters, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """y and Z of the sum of the sides' noise with these (pattern, 3, grid) weights."""
        x = self.assembly.detrended(parameters) - parameters["mean_curve"]
        m = x.shape[1]
        y = np.sum(weights[self.pattern] * x[self.sides, np.arange(m)], axis=1)
        by_block = np.einsum("psj,psbj->pbj", weights, self.placement)
        Z = (by_block[:, :, None] * self.assembly.loadings(parameters)).reshape(len(weights), -1, m)
        return np.ascontiguousarray(y), np.ascontiguousarray(Z)

    def smoothed(self, parameters: Parameters) -> Smoothed:
        """The smoothed state at each time's latest side."""
        mean, V, record = self.assembly.system(parameters)[0].smooth()
        return Smoothed(mean[self.latest], V, record[self.latest])


def _two_sided(
    phi: np.ndarray, gain: np.ndarray, next_phi: np.ndarray, next_gain: np.ndarray
) -> np.ndarray:
    """(pattern, 3, .): the weights on an AR(1) series before, after and now that give its
    standardised error given both sides. They are zero where `gain` is."""
    precision = gain**2 + (next_phi * next_gain) ** 2
    weights = np.stack([-phi * gain**2, -next_phi * next_gain**2, precision], axis=1)
    return weights / np.sqrt(np.where(gain > 0, precision, np.inf))[:, None]


def _persistent(assembly: Assembly) -> Form:
    """Each column on its own, given its last value and its next."""
    noise = assembly.noise
    links = assembly.design["noise"]
    observed = assembly.setting.observed
    n, m = observed.shape
    before, after = noise.neighbours(observed)
    now = np.broadcast_to(np.arange(n)[:, None], observed.shape)
    near = _Neighbours(assembly, noise, np.stack([before, after, now], axis=1), observed[:, :0])
    own = links["pattern"][near.when]
    later = links["pattern"][after[near.when]], np.arange(m)
    has_later = (after > now)[near.when]

    def form(parameters: Parameters) -> LeftOut:
        phi, gain, _ = noise.tables(parameters, links)
        weights = _two_sided(phi[own], gain[own], has_later * phi[later], gain[later])
        scale = weights[:, 2]
        jacobian = np.log(np.where(scale > 0, scale, 1.0)).sum(axis=1)
        y, Z = near.combined(parameters, weights)
        return LeftOut(y, Z, near.pattern, *near.smoothed(parameters), jacobian, scale, links)

    return form


def _separable(assembly: Assembly, noise: SeparableNoise) -> Form:
    """Each curve given the last and the next that are not empty, and the gaps in all three."""
    observed = assembly.setting.observed
    n, m = observed.shape
    now = np.arange(n)
    used = np.flatnonzero(observed.any(axis=1))
    before = now.copy()
    before[used[1:]] = used[:-1]
    after = now.copy()
    after[used[:-1]] = used[1:]
    curves = np.column_stack([before, after, now])
    last = last_seen(observed)[curves]
    is_known = (last >= 0) & np.isin(now, used)[:, None, None]
    sides = np.where(is_known, last, now[:, None, None])
    slots = Slots.of(observed, 3).at(after)
    kinds = np.column_stack([curves - now[:, None], is_known.reshape(n, -1), *slots])
    near = _Neighbours(assembly, replace(noise, n_ages=3), sides, kinds)

    when = near.when
    gaps = near.assembly.gaps
    slots = slots.at(when)
    places = slots.places(m)
    has_next = (after > now)[when, None]
    side_of_slot = np.where(
        has_next, np.array([1, 2, 0])[slots.age], np.array([2, 0, 1])[slots.age]
    )
    is_own_gap = 1.0 * (slots.age >= 0) * (side_of_slot == 2)
    lags = curve_lags(observed)[when, None]
    next_lags = np.where(has_next, (after - now)[when, None], -1)
    waits = (curves[:, :, None] - sides)[when].clip(0)
    links = assembly.design["noise"]
    along = {name: links[name][links["pattern"][when]] for name in ("along", "along_gaps")}
    links = links | along | {"pattern": near.pattern}

    def form(parameters: Parameters) -> LeftOut:
        tables = *persistence(parameters, lags), *persistence(parameters, next_lags)
        by_side = _two_sided(*(table[:, 0] for table in tables))
        left = is_known[when] * parameters["noise_ar"] ** waits
        y, Z = near.combined(parameters, by_side * left / parameters["noise_sd"])
        if gaps is not None:
            by_slot = np.take_along_axis(by_side, side_of_slot[..., None], axis=1)
            Z = gaps.after_factors(Z, -by_slot * places)
            C = noise.covariance(parameters, assembly.setting.table.domain)
            slopes = gaps.slopes(C, slots.column, is_own_gap)
            y = unpredicted(y[:, None], places[near.pattern], slopes[near.pattern])[:, 0]
            Z = unpredicted(Z, places, slopes)
        y, Z, jacobian = noise.decorrelated(parameters, links, y, Z)
        scale = observed[when] * by_side[:, 2] / parameters["noise_sd"]
        jacobian += np.log(np.where(scale > 0, scale, 1.0)).sum(axis=1)
        return LeftOut(y, Z, near.pattern, *near.smoothed(parameters), jacobian, scale, links)

    return form


def _moving(assembly: Assembly, noise: MovingNoise) -> Form:
    """A curve's values enter its own y and the next curve's. The form is their projection on those.

    The state remembers two curves' factors, so that at the next curve it has all that they involve.
    """
    after = noise.neighbours(assembly.setting.observed)[1][:, 0]
    now = np.arange(len(after))
    has_next = (after > now)[:, None, None]
    memory = Memory.holding(after[after])
    longer = Assembly(assembly.model, assembly.setting, memory, noise)
    links = longer.design["noise"]
    width = assembly.width
    own_rows = width * np.where(after > now, 1 + memory.slot, 0)[:, None] + np.arange(width)
    is_padding = (links["lag"] < 0)[:, None] * np.eye(links["lag"].shape[1])

    def form(parameters: Parameters) -> LeftOut:
        whole, _ = longer.system(parameters)
        system = longer.curves_alone(whole)
        own, earlier = noise.slopes(parameters, links)
        slopes = np.concatenate([own, has_next * earlier[after]], axis=1)
        root = np.linalg.cholesky(slopes.mT @ slopes + is_padding)
        projection = np.linalg.solve(root, slopes.mT).mT

        unused = width * (1 + memory.size) - system.Z.shape[1]
        Z = np.pad(system.Z, ((0, 0), (0, unused), (0, 0)))
        aged = Z.copy()  # the same, as a design on the state at the next curve
        aged[:, :width] = 0
        aged[now[:, None], own_rows] = Z[:, :width]
        Z = np.concatenate([aged, Z[after]], axis=2) @ projection
        y = np.einsum("ti,tij->tj", np.hstack([system.y, system.y[after]]), projection)
        mean, V, record = whole.smooth()
        jacobian = np.log(np.einsum("tii->ti", root)).sum(axis=1)
        return LeftOut(y, Z, now, mean[after], V, record[after], jacobian, root, links)

    return form
