"""Coordinates that hold no types: single blobs and even gradients."""

import numpy as np
from anndata import AnnData

BLOBS = ("round", "stretched", "heavy-tailed", "skewed")
SHAPES = (*BLOBS, "line", "arc", "circle", "fork")


def structureless(shape: str, n_cells: int, seed: int) -> AnnData:
    """Draw one shape with noise of 1σ, in 5 to 50 dimensions. A gradient is 15σ to 100σ long."""
    rng = np.random.default_rng(seed)
    n_dimensions, length = rng.choice([5, 10, 20, 30, 50]), rng.uniform(15, 100)
    points, along = rng.normal(size=(n_cells, n_dimensions)), rng.random(n_cells)
    if shape == "stretched":
        points[:, :3] *= rng.uniform(1, 8, 3)
    elif shape == "heavy-tailed":
        points /= np.sqrt(rng.chisquare(3, (n_cells, 1)) / 3)
    elif shape == "skewed":
        points[:, :2] = 3 * rng.lognormal(0, 0.8, (n_cells, 2))
    elif shape == "line":
        points[:, 0] += length * along
    elif shape in ("arc", "circle"):
        turn = 2 * np.pi if shape == "circle" else 1.2 * np.pi
        points[:, :2] += length / turn * np.column_stack([np.cos(turn * along), np.sin(turn * along)])
    elif shape == "fork":
        angles = rng.integers(3, size=n_cells) * 2 * np.pi / 3
        points[:, :2] += length / 2 * along[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return AnnData(points.astype(np.float32))
