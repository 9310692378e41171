"""Tools: each reads from `adata`, computes, and stores its result under one key."""

from ._element_centric import ecc, ecs
from ._resolution_stability import resolution_stability
from ._seed_stability import seed_stability

__all__ = ["ecc", "ecs", "resolution_stability", "seed_stability"]
