"""Noise that is both correlated along the curve and persistent.

Its correlation is the product of the two. Each curve is whitened over time and then along itself,
as if it had no gaps: the state carries those, as `gap_states` describes. So a curve with gaps gives
the filter as many values as a whole one. They span only as many dimensions as were seen.
"""

from dataclasses import dataclass

import numpy as np

from bayes_fdfm.components.gap_states import GapStates, Slots, curve_lags
from bayes_fdfm.components.noise_process import NoiseProcess, Normals
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.statespace.transition import Companion, Memory, distinct_rows
from bayes_fdfm.statespace.whitening import TABLES
from bayes_fdfm.table.domain import Domain


@dataclass(frozen=True, eq=False)
class SeparableNoise(NoiseProcess):
    """The state carries the gaps of the latest `n_ages` curves. The likelihood needs two."""

    n_ages: int = 2

    def links(self, setting: Setting, memory: Memory) -> Design:
        links = super().links(setting, memory)
        lags = curve_lags(setting.observed)
        slots = Slots.of(setting.observed, self.n_ages)
        kinds, pattern = distinct_rows(np.column_stack([links["pattern"], lags, *slots]))
        lag = links["lag"][kinds[:, 0]]
        curve_lag = kinds[:, 1:2]
        is_seen = lag >= 0
        is_used = is_seen.any(axis=1, keepdims=True)
        return links | {
            "pattern": pattern,
            "count": 1.0 * np.bincount(pattern),
            "lag": lag,
            "block": links["block"][kinds[:, 0]],
            "curve_lag": np.where(is_seen, curve_lag, -1),
            "along": np.where(is_used, 0 * lag, -1),
            "along_gaps": np.where(is_used & ~is_seen, 0, -1),
            "is_whole": 1.0 * is_seen.all(axis=1, keepdims=True),
        }

    def gap_states(self, setting: Setting, links: Design, state: Companion) -> Design:
        slots = Slots.of(setting.observed, self.n_ages)
        if not slots.size:
            return {}
        return GapStates.of(setting, slots, links["pattern"], state)._asdict()

    def tables(self, parameters: Parameters, links: Design) -> tuple[Array, ...]:
        """What is new in a cell is what is new since the last curve; the states have the rest."""
        phi, _, _ = super().tables(parameters, links)
        sd = parameters["noise_sd"] * links["ones"]
        _, gain, jacobian = TABLES(sd, parameters["noise_ar"] * links["ones"], links["curve_lag"])
        return phi, gain, jacobian

    def put_back(self, parameters: Parameters, links: Design) -> tuple[Array, Array]:
        """phi and gain for the robust filter, which puts nothing back in a curve with gaps.

        Such a curve's values would otherwise leave their span.
        """
        phi, gain = super().put_back(parameters, links)
        return phi * links["is_whole"], gain

    def decorrelated(
        self, parameters: Parameters, links: Design, y: Array, Z: Array
    ) -> tuple[Array, ...]:
        y, Z, whole = super().decorrelated(parameters, links, y, Z)
        # The gaps' own density is their states' prior, so it leaves the Jacobian.
        of_gaps = links | {"along": links["along_gaps"], "pattern": links["pattern"][:1]}
        _, _, gaps = super().decorrelated(parameters, of_gaps, y[:1], Z[:, :1])
        return y, Z, whole - gaps

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        domain: Domain,
        normals: Normals,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """The curves that are not empty must have the same gaps: see `GapStates.completed`.

        Those are filled along each curve, from normals that are persistent. Then the empty curves
        are filled over time, from normals that are correlated along them.
        """
        along = NoiseProcess(correlated=True, persistent=False, variances=None, ends=self.ends)
        over_time = NoiseProcess(correlated=False, persistent=True, variances=None)
        unseen = np.full(residuals.shape, np.nan)

        def persistent_normals(shape: tuple[int, ...]) -> np.ndarray:
            tables = [over_time.fill(parameters, unseen, domain, normals) for _ in range(shape[-1])]
            return np.stack(tables, axis=-1)

        def correlated_normals(shape: tuple[int, ...]) -> np.ndarray:
            table = along.fill(parameters, unseen, domain, normals)
            return table.swapaxes(1, 2)[..., None].repeat(shape[-1], axis=-1)

        is_empty = np.isnan(residuals[0]).all(axis=1)
        if np.isnan(residuals[0, ~is_empty]).any():
            residuals = along.fill(parameters, residuals, domain, persistent_normals)
            residuals[:, is_empty] = np.nan
        return over_time.fill(parameters, residuals, domain, correlated_normals, scales)
