"""El Niño: next year's sea temperatures, and the chance of a warm year.

    python examples/el_nino.py [FILE]

FILE holds a row for each year and a column for each month. For one long monthly series, make that
table with ``bf.fold(series, "year")``.
"""

from options import arguments

import bayes_fdfm as bf

files, sampling = arguments(__doc__)
temperatures = bf.read_curves(files) if files else bf.load_example("el_nino")

fit = bf.FDFM.preset("annual_cycle").fit(temperatures, **sampling)
forecast = fit.forecast(1, random_seed=1)
print(fit.diagnose(), forecast.to_frame().round(2), sep="\n\n")

anomaly = (forecast.draws - temperatures.mean("time")).mean("grid")
print(
    f"\nChance that the year is over 0.5 °C warmer than usual: {float((anomaly > 0.5).mean()):.0%}"
)
