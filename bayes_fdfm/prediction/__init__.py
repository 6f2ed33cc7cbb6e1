"""Paths, scenarios, news and updates: a batch of systems in, arrays out."""
