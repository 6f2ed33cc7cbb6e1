"""Future curves as exact linear functions of the state: their moments, and responses to shocks.

Everything here is on the model's scale, and is for the empty rows at the end of a batch's curves.
"""

from collections.abc import Sequence

import numpy as np

from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.prediction import rotation
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.statespace.transition import Memory


class FutureMoments:
    """The value at (t, j) is its trend, plus ``design[t, :, j]`` times the state, plus new noise,
    plus a share ``carry_over[t, j]`` of the column's last detrended value, in row ``last[j]``.

    The state is made to remember the factors of those last rows.
    """

    def __init__(self, batch: Batch, rows: slice) -> None:
        setting = batch.assembly.setting
        noise = batch.assembly.noise
        observed = setting.observed
        self.rows = rows
        self.last = noise.last_seen(observed)
        self.lasts = self.last >= 0
        until = noise.neighbours(observed)[1].max(axis=1)
        until[self.last[self.lasts]] = len(observed) - 1
        memory = Memory.holding(until)
        self.assembly = Assembly(batch.model, setting, memory)
        self.place = self.lasts * (
            1 + memory.slot[self.last] == np.arange(1 + memory.size)[:, None]
        )
        known = np.broadcast_to(noise.sampling_variances(), observed.shape)
        self.sampling_variance = np.nan_to_num(known[self.last, np.arange(len(self.last))])
        self.lag = np.arange(rows.start, rows.stop)[:, None] - self.last

    def form(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """design (row, state, grid) and carry_over (row, grid)."""
        carry_over = self.lasts * parameters.get("noise_ar", 0.0) ** (self.lag * self.lasts)
        carry_over = carry_over / (1 + self.sampling_variance / parameters["noise_sd"] ** 2)
        weights = -carry_over[:, None] * self.place
        loadings = self.assembly.loadings(parameters)
        design = weights[:, :, None] * self.lasting(parameters, loadings)
        design[:, 0] = loadings
        design = design.reshape(len(carry_over), -1, carry_over.shape[1])
        if (gaps := self.assembly.gaps) is not None:
            design = gaps.after_factors(design, gaps.ahead(parameters, self.rows))
        return design, carry_over

    def lasting(self, parameters: Parameters, values: np.ndarray) -> np.ndarray:
        """What is carried over from (..., grid) values in the last rows."""
        return self.assembly.noise.lasting(parameters, self.assembly.setting.observed, values)

    def at(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance (row, grid) of each value, given the data."""
        mean, design, spread, new_noise = self._parts(parameters)
        share = self.assembly.noise.shares_left(parameters, self.assembly.design["noise"])
        return mean, np.sum(design * spread, axis=1) + share * new_noise

    def of_first_row(
        self, parameters: Parameters, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of some values in the first row."""
        mean, design, spread, new_noise = (x[0][..., columns] for x in self._parts(parameters))
        along = self.assembly.noise.covariance(
            parameters, self.assembly.setting.table.domain[columns]
        )
        sd = np.sqrt(new_noise)
        return mean, design.T @ spread + along * np.outer(sd, sd)

    def _parts(self, parameters: Parameters) -> tuple[np.ndarray, ...]:
        """The mean, the design, P times the design, and the variance of new noise, by row."""
        (step, P, _, _), a, _ = self.assembly.system(parameters)[0].filter()
        design, carry_over = self.form(parameters)
        x = self.assembly.detrended(parameters) - parameters["mean_curve"]
        q = design.shape[1]
        last = self.lasting(parameters, x[self.last, np.arange(len(self.last))])
        mean = np.einsum("tq,tqj->tj", a[self.rows, :q], design) + carry_over * last - x[self.rows]
        old_noise = carry_over**2 * (parameters["noise_sd"] ** 2 + self.sampling_variance)
        if (gaps := self.assembly.gaps) is not None:  # their states hold more than is carried over
            old_noise = np.maximum(
                old_noise, np.sum(gaps.ahead(parameters, self.rows) ** 2, axis=1)
            )
        return (
            mean,
            design,
            P[step[self.rows], :q, :q] @ design,
            parameters["noise_sd"] ** 2 - old_noise,
        )


def shocks_of(assembly: Assembly, parameters: Parameters, order: Sequence[int]) -> np.ndarray:
    """(time, state, shock): what each standard shock adds, if they are independent in this order.

    Of n factors and observed series, shock j belongs to number j mod n.
    """
    return rotation.of_shocks(parameters, assembly.shocks(parameters), order)


def responses(batch: Batch, rows: slice, order: Sequence[int], of_curves: bool) -> np.ndarray:
    """(sample, shock, step, response): what a shock of one sd in the first row does in each row.

    The responses are of the curves' cells, or else of the factors and any observed series.
    """
    assembly = batch.assembly
    K, n = batch.model.n_factors, assembly.n_series
    out = []
    regime = assembly.design["state"]["regime"]
    for parameters in batch:
        T = assembly.transitions(parameters)[0]
        states = [shocks_of(assembly, parameters, order)[rows.start, :, :n]]
        for t in range(rows.start, rows.stop - 1):
            states.append(T[regime[t]] @ states[-1])
        onto = assembly.loadings(parameters) if of_curves else np.eye(assembly.width, n)
        if not of_curves:
            onto[:K, :K] = rotation.of_effects(parameters, np.eye(K)).T
        out.append(np.array(states)[:, : assembly.width].transpose(2, 0, 1) @ onto)
    return np.array(out)


def by_draw(batch: Batch, rows: slice, order: Sequence[int] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's forecast: means (sample, step, grid) and variances (sample, source, step, grid).

    The sources are each factor's shocks since the last curve, and the noise. That includes the
    doubt which it leaves about where the factors stood then.
    """
    linear = batch.linear()
    K = batch.assembly.n_series
    moments = FutureMoments(linear, rows)
    assembly = linear.assembly
    regime = assembly.design["state"]["regime"]
    present = np.flatnonzero(assembly.setting.counts)[-1] + 1
    means = []
    parts = np.empty((len(batch), K + 1, rows.stop - rows.start, len(moments.last)))
    for parameters, heavy, part in zip(linear, batch, parts, strict=True):
        mean, variance = moments.at(parameters)
        T = assembly.transitions(parameters)[0]
        own = []
        F = stacked_loadings(parameters)
        spread = np.zeros(
            (K, *T.shape[1:])
        )  # the state's covariance, by the factor whose shocks it was
        for t, loaded in enumerate(
            shocks_of(assembly, parameters, order)[present : rows.stop], present
        ):
            shocks = loaded.T.reshape(-1, K, len(loaded)).swapaxes(0, 1)
            spread = T[regime[t - 1]] @ spread @ T[regime[t - 1]].T + shocks.mT @ shocks
            own.append(spread[:, : len(F), : len(F)])
        factors = np.sum(F * (np.array(own[rows.start - present :]) @ F), axis=2).swapaxes(0, 1)
        filtered = batch.assembly.filtered(heavy)
        shock_scale, noise_scale = filtered.tails.variance_factors(filtered.log_scales[present])
        part[:K] = shock_scale * factors
        part[K] = noise_scale * (variance - factors.sum(axis=0))
        means.append(mean)
    return np.array(means), parts
