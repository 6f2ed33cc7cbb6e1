"""The checked table that the package works on. It knows no files and no models."""
