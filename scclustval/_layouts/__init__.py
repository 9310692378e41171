"""Pictures of cells in two dimensions."""

from .sketches import sketch
from .whole import layout, umaps

__all__ = ["layout", "sketch", "umaps"]
