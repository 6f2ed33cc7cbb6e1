"""Replace a prior, and see what that says about the curves before any data.

python examples/custom_prior.py [FILE]
"""

import pymc as pm
from options import arguments

import bayes_fdfm as bf

files, sampling = arguments(__doc__)
curves = bf.read_curves(files) if files else bf.load_example("el_nino")

# One year is like the next, if anything: no factor flips its sign from year to year.
positive = bf.Prior("Beta", alpha=2, beta=4)
model = bf.FDFM(2, dynamics=bf.AR(1, ar_prior=positive))

prior = pm.draw(model.build(curves)["ar"], 200, random_seed=1, mode="FAST_COMPILE")
print(f"AR coefficients before the data: {prior.mean():.2f} ± {prior.std():.2f}")
print(model.fit(curves, **sampling).summary(["ar"])[["mean", "sd"]].round(2))
