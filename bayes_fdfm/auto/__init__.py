"""Choosing a model, and pooling several."""
