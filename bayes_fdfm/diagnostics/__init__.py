"""Convergence, cross-validation, checks of the model, and what they find in words."""
