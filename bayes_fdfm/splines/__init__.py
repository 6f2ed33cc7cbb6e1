"""Bases and roughness penalties."""
