"""Coordinates that are as hard to cluster as real tissue."""

import numpy as np
import pandas as pd
from anndata import AnnData

N_LINEAGES, N_SUBTYPES = 6, 3

_N_DIMENSIONS = 30
_LINEAGE_DISTANCE, _SUBTYPE_DISTANCE, _GRADIENT = 20, 6, 2  # in units of the noise
_SIZE_CONCENTRATION = 1.2


def hard_data(n_cells: int, rng: np.random.Generator) -> AnnData:
    """Draw lineages of close subtypes of unequal sizes, each stretched along two gradients."""
    n_groups = N_LINEAGES * N_SUBTYPES

    def directions(count: int) -> np.ndarray:
        vectors = rng.normal(size=(count, _N_DIMENSIONS))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    # Random directions are nearly at right angles, so points at a radius r lie about r√2 apart.
    centres = directions(N_LINEAGES).repeat(N_SUBTYPES, axis=0) * _LINEAGE_DISTANCE / 2**0.5
    centres += directions(n_groups) * _SUBTYPE_DISTANCE / 2**0.5
    gradients = directions(2 * n_groups).reshape(n_groups, 2, -1) * _GRADIENT
    groups = rng.choice(n_groups, n_cells, p=rng.dirichlet(np.full(n_groups, _SIZE_CONCENTRATION)))
    points = rng.standard_normal((n_cells, _N_DIMENSIONS), np.float32)
    for group in range(n_groups):
        cells = np.flatnonzero(groups == group)
        points[cells] += centres[group] + rng.normal(size=(len(cells), 2)) @ gradients[group]
    types = [f"type{i}" for i in range(N_LINEAGES)]
    obs = pd.DataFrame(
        {
            "label": pd.Categorical.from_codes(
                groups, [f"{t}.{i}" for t in types for i in range(N_SUBTYPES)]
            ),
            "type": pd.Categorical.from_codes(groups // N_SUBTYPES, types),
        },
        index=[f"cell{i}" for i in range(n_cells)],
    )
    return AnnData(points, obs=obs)
