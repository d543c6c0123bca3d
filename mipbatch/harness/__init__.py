"""Generators, cross-checks and experiments."""
