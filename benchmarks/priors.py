"""What each ready model's prior expects of its real data: python benchmarks/priors.py"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import QUICK, read, ready_models, show
from parallel import in_parallel

import bayes_fdfm as bf

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading


def checked(model: bf.FDFM, curves: xr.DataArray, regressors: Any) -> dict[str, float]:
    """The ranges of the data and of the prior, and how often its tables pass each statistic."""
    fit = model.fit(curves, regressors=regressors, draws=20, **QUICK)
    limits = (
        *np.nanquantile(curves, [0, 1]),
        *np.quantile(fit.prior_curves(random_seed=0), [0.05, 0.95]),
    )
    ranges = dict(zip(["least", "most", "prior's 5%", "prior's 95%"], limits, strict=True))
    return ranges | fit.predictive_check("prior", draws=500, random_seed=0)["share_above"].to_dict()


if __name__ == "__main__":
    births = bf.FDFM.preset("fertility"), read("fresh/fertility_norway"), None
    cases = ready_models() | {"fertility": births}
    show("Priors", pd.DataFrame(in_parallel(checked, cases.values()), list(cases)))
