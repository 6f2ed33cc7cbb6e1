"""Names for what users may pass."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_fdfm.table.table import Table

# A table with a row for each time and a column for each position.
Curves: TypeAlias = xr.DataArray | pd.DataFrame | ArrayLike | Mapping[Any, Any] | Table
# Known series, or tables of known curves, by name, matched by date or row by row.
Regressors: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Curves] | None
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None
# On a surface, they are by the name of their axis.
Positions: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
