"""A functional autoregression: each curve regressed on the last readings and on past averages."""
