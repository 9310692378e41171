"""Simulated data with known structure."""

from ._simulate import simulate

__all__ = ["simulate"]
