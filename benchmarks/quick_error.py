"""Does a quick fit's mismatch track its real error? python benchmarks/quick_error.py

The models range from well determined to far too rich for their few curves.
"""

import warnings
from itertools import product

import pandas as pd
from common import forecast_gap, show

import bayes_fdfm as bf

MODELS = {
    "default": bf.FDFM(2),
    "spare factors": bf.FDFM(4),
    "VAR(2)": bf.FDFM(3, dynamics=bf.VAR(2)),
    "ARMA, persistent noise": bf.FDFM(2, dynamics=bf.AR(2, ma=1), noise=bf.Noise(persistent=True)),
    "Nelson-Siegel": bf.FDFM(3, bf.NelsonSiegel(), mean=bf.FactorMeans()),
}


def main() -> None:
    rows = {}
    for (name, model), n in product(MODELS.items(), (12, 18, 40, 150)):
        curves = bf.simulate(n, 8, 2, ar=[0.95, 0.5], random_seed=n)["curves"]
        with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # they are tabulated
            exact = model.fit(curves, 700, 2, tune=300, random_seed=0, progressbar=False)
            quick = model.fit(curves, sampler="quick", random_seed=0)
        gap = forecast_gap(quick, exact)
        error = max(*gap["shift"], *abs(gap["width"] - 1))
        state = quick.convergence
        rows[name, n] = {"mismatch": state.mismatch, "error": error, "warned": not state.ok}
        rows[name, n]["R-hat of NUTS"] = exact.convergence.rhat
    table = pd.DataFrame(rows).T.infer_objects().sort_values("mismatch")
    show("The largest shift in sds, or change of width, at 1 or 12 steps", table)
    show("Rank correlation", {"": table["mismatch"].corr(table["error"], "spearman")})


if __name__ == "__main__":
    main()
