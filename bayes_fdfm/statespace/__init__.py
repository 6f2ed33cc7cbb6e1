"""Linear Gaussian state-space systems. Nothing here knows of curves."""
