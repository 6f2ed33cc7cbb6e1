"""Members that a release offered, and that the package no longer uses. They only forward."""

from typing import Any

import numpy as np

from bayes_fdfm.components.separable_noise import process_of
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.transition import Memory


class ReleasedNoise:
    """See `NoiseProcess`."""

    correlated: bool
    persistent: bool

    def memory(self, observed: np.ndarray) -> Memory:
        return process_of(self).memory(observed)

    def neighbours(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return process_of(self).neighbours(observed)

    def links(self, setting: Setting, memory: Memory) -> Design:
        return process_of(self, setting.variances).links(setting, memory)

    def tables(self, parameters: Parameters, links: Design) -> Any:
        return process_of(self).tables(parameters, links)

    def whiten(
        self, parameters: Parameters, links: Design, x: Any, mean: Any, loadings: Any
    ) -> Any:
        return process_of(self).whiten(parameters, links, x, mean, loadings)

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        return process_of(self).coloured(parameters, links, scaled)

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        grid: np.ndarray,
        normals: Any,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        return process_of(self).fill(parameters, residuals, grid, normals, scales)
