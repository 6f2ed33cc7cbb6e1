"""The law of noise that is correlated along a curve, and may run on into the next.

In noise sds, a share of the variance is an Ornstein-Uhlenbeck process, and the rest is white. If
the process runs on, let c_t be its value at the end of curve t. Given c_{t-1} and c_t, the curve
between is a bridge, which is independent of all the other curves' and is Markov along its own. So c
is one more state, with fixed loadings on its last two values, and the filter whitens only the
bridge.

A process that does not run on is the bridge between two ends that are infinitely far away.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.transition import Companion, Transitions
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import along_one_line

Ends = tuple[float, float]  # the positions at which a curve begins and ends
N_STATES = 2  # c_t and c_{t-1}
_FAR = 1e30
_MARGIN = 1e-6  # of a curve's length, that a position outside it is taken to lie within


def ends_of(domain: Domain) -> Ends:
    """The ends of a curve that runs on: half a usual step beyond its first and last positions."""
    half = np.median(np.diff(domain.grid)) / 2
    return domain.grid[0] - half, domain.grid[-1] + half


class Chain(NamedTuple):
    """Noise in sds, as a Markov chain along the curve plus white noise."""

    slope: Array  # (..., cell): of the chain's next value on this one
    variance: Array  # (..., cell): the chain's
    white: Array  # (...): the variance of the white noise


class Line(NamedTuple):
    """(cell,): where some cells lie. The methods take tensors, arrays, or a batch of arrays."""

    place: Array
    to_next: Array
    from_start: Array
    to_end: Array

    @classmethod
    def of(cls, domain: Domain, ends: Ends | None) -> "Line":
        place = along_one_line(domain)
        from_start = to_end = np.full(len(place), _FAR)
        if ends is not None:
            start, end = ends
            place = place.clip(start + _MARGIN * (end - start), end - _MARGIN * (end - start))
            from_start, to_end = place - start, end - place
        return cls(place, np.diff(place, append=place[-1]), from_start, to_end)

    @classmethod
    def within(cls, design: Design) -> "Line":
        """The line whose fields are among these arrays."""
        return cls(*(design[name] for name in cls._fields))

    def chain(self, parameters: Parameters) -> Chain:
        """The law of the noise, given its values at both ends."""
        share = parameters["noise_share"]
        before, after, whole = self._renewed_shares(parameters)
        after_next = _renewed(self.to_end - self.to_next, parameters)
        slope = _correlation(self.to_next, parameters) * after_next / after
        return Chain(slope, _by_cell(share) * before * after / whole, 1 - share)

    def covariance(self, parameters: Parameters) -> Array:
        """(cell, cell), of that `chain` and the white noise together; for one set of parameters."""
        share = parameters["noise_share"]
        xp = namespace(share, self.place)
        whole = _correlation(abs(self.place[:, None] - self.place), parameters)
        with_ends = _correlation(xp.stack([self.to_end, self.from_start]), parameters)
        bridge = whole - self._slopes_on_ends(parameters).T @ with_ends
        return share * bridge + (1 - share) * xp.eye(self.place.shape[0])

    def loadings(self, parameters: Parameters) -> Array:
        """(..., 2, cell): the noise's, on c_t and c_{t-1}."""
        share, sd = _by_cell(parameters["noise_share"]), parameters["noise_sd"]
        sd = sd if np.ndim(sd) >= share.ndim else _by_cell(sd)
        return (sd * share**0.5)[..., None, :] * self._slopes_on_ends(parameters)

    def with_states(
        self, matrices: Transitions, state: Companion, parameters: Parameters
    ) -> Transitions:
        """T, Q and P1 with the law of c. It is AR(1); or AR(2), if the noise also persists.

        Then what is new in each curve's noise is what runs on.
        """
        psi = _correlation(self.from_start + self.to_end, parameters)[0]
        rho = parameters.get("noise_ar", 0.0)
        now, before = state.of_noise.T[0], state.of_noise.T[1]
        same, other = now[:, None] * now, before[:, None] * before
        ages = before[:, None] * now
        T, Q, P1 = matrices
        return (
            T + (rho + psi) * same - rho * psi * ages.T + ages,
            Q + (1 - rho**2) * (1 - psi**2) * same,
            P1
            + ((1 + rho * psi) * (same + other) + (rho + psi) * (ages + ages.T)) / (1 - rho * psi),
        )

    def _slopes_on_ends(self, parameters: Parameters) -> Array:
        """(..., 2, cell): the regression of the process on c_t and c_{t-1}."""
        before, after, whole = self._renewed_shares(parameters)
        on_end = _correlation(self.to_end, parameters) * before / whole
        on_start = _correlation(self.from_start, parameters) * after / whole
        return namespace(on_end).stack([on_end, on_start], axis=-2)

    def _renewed_shares(self, parameters: Parameters) -> list[Array]:
        """The share of the variance that is new since the start, by the end, and between them."""
        distances = self.from_start, self.to_end, self.from_start + self.to_end
        return [_renewed(distance, parameters) for distance in distances]


def _correlation(distance: Array, parameters: Parameters) -> Array:
    reach = _by_cell(parameters["noise_range"])
    return namespace(reach, distance).exp(-distance / reach)


def _renewed(distance: Array, parameters: Parameters) -> Array:
    """The share of the process's variance that is new after this distance."""
    reach = _by_cell(parameters["noise_range"])
    return -namespace(reach, distance).expm1(-2 * distance / reach)


def _by_cell(number: Array) -> Array:
    """A parameter, or a batch of it, with an axis for the cells."""
    return (np.asarray(number) if namespace(number) is np else number)[..., None]
