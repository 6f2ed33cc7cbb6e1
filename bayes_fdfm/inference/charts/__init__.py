"""Coordinates in which the posterior is nearly Gaussian."""
