"""Time pymc-extras on Diebold-Li with three factors, and print JSON. speed.py runs this.

It needs an environment of its own: pip install pymc-extras nutpie
"""

import json
import sys
import time
import timeit

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.models.DFM import BayesianDynamicFactor

K, TUNE, DRAWS = 3, 70, 50
table = pd.read_csv(sys.argv[1], index_col=0).loc["1985":].iloc[:, 1:]
data = (table - table.mean()).reset_index(drop=True)
left, singular, axes = np.linalg.svd(data, full_matrices=False)
scores = (left * singular)[:, :K]
ar = np.sum(scores[1:] * scores[:-1], axis=0) / np.sum(scores**2, axis=0)
loadings = axes[:K].T * np.std(scores[1:] - ar * scores[:-1], axis=0)

# Like ours: independent AR(1) factors from their stationary law, one noise variance, and a start
# from the principal components.
peer = BayesianDynamicFactor(K, 1, endog_names=list(data), verbose=False)
with pm.Model(coords=peer.coords) as model:
    own = pm.Uniform("own", -1, 1, shape=K)
    pm.Deterministic("factor_ar", pt.diag(own))
    pm.Deterministic("x0", pt.zeros(K))
    pm.Deterministic("P0", pt.diag(1 / (1 - own**2)))
    pm.Normal("factor_loadings", shape=loadings.shape)
    variance = pm.HalfNormal("variance", 0.04)
    pm.Deterministic("error_sigma", pt.full(len(loadings), variance))  # variances, despite the name
    peer.build_statespace_graph(data.to_numpy())
start = {"own": ar, "factor_loadings": loadings, "variance": 0.0035}

began = time.perf_counter()
compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
compiling = time.perf_counter() - began
x, function = compiled.initial_point_func(0), compiled.logp_func
function.trust_input = True
gradient = min(timeit.repeat(lambda: function(x), number=1, repeat=300))

began = time.perf_counter()
trace = nutpie.sample(
    compiled, draws=DRAWS, tune=TUNE, chains=2, seed=1, maxdepth=6, progress_bar=False
)
seconds = time.perf_counter() - began
ess = az.ess(trace, var_names=["own", "factor_loadings", "variance"])
least = min(float(ess[name].min()) for name in ess.data_vars)
print(json.dumps({"gradient": gradient, "compile": compiling, "ess": least, "sampling": seconds}))
