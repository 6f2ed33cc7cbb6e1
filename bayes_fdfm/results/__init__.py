"""Fits, forecasts, diagnostics and their storage."""
