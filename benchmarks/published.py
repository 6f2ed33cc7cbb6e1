"""Published figures that tests and benchmarks compare with."""

# Hays (2011), Table 7.1: RMSFE at horizons 1, 6 and 12, for 3, 12, 36, 60 and 120 months.
HAYS = [
    [0.164, 0.233, 0.274, 0.277, 0.250],
    [0.535, 0.727, 0.775, 0.772, 0.697],
    [0.867, 0.967, 0.947, 0.953, 0.921],
]
