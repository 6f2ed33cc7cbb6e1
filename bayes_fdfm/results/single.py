"""What every fit of a single model shares, whether or not the model has factors."""

from abc import abstractmethod
from typing import Self

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.examine.screening import Screening
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Uses
from bayes_fdfm.prediction.future import steps_covered
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.specification import Specification, out_of_range
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.table import Table


class SingleFit(Fitted):
    """A fit that combines no others."""

    @property
    @abstractmethod
    def _specification(self) -> Specification:
        """What says how the curves are screened and scaled."""

    @property
    @abstractmethod
    def _screening(self) -> Screening:
        """The false readings among the curves."""

    @property
    def set_aside(self) -> pd.DataFrame:
        return self._screening.to_frame()

    @property
    def uses(self) -> Uses:
        model = self._specification
        joined = model.dynamics.joined
        return Uses([x for x in self.regressor_names if x not in joined], joined, model.screen)

    def n_usable(self, later: Table) -> int:
        return int(np.r_[out_of_range(self._specification, later).any(axis=1), True].argmax())

    def steps_covered(self, future: Table) -> int:
        return steps_covered(future, self.uses.in_mean)

    def renewed(self, sampling: Sampling, rng: np.random.Generator) -> Self:
        return self

    def _checked_origin(self, known: int, first: int = 0) -> int:
        """How many of the `known` curves there are from the `first` that it uses; at least 1."""
        if known <= first:
            start = label(self.table.times[first])
            raise InputError(f"the origin comes before {start}, where one of the fits begins")
        return known - first
