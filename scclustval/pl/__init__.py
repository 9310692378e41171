"""Plots: each draws the stored result of the function of the same name."""

from ._element_centric import ecc, ecs
from ._stability import resolution_stability, seed_stability

__all__ = ["ecc", "ecs", "resolution_stability", "seed_stability"]
