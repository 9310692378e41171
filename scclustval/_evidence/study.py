"""All that is read about the cells. Nothing after it looks at the AnnData."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Labels, warn
from .._expression import GENES_DETECTED, Expression, GeneCatalog, Profiles, cluster_profiles
from .._graphs import PointsAndGraph
from .leaves import MIN_CELLS


class KnownGenes(NamedTuple):
    """The values of the genes, and what is known of each."""

    expression: Expression
    catalog: GeneCatalog


@dataclass(frozen=True)
class Study:
    """The coordinates and the graph, the genes, and the columns of `obs` that matter."""

    space: PointsAndGraph
    genes: KnownGenes | None
    batches: Labels | None
    conditions: Labels | None
    quality: pd.DataFrame  # the user's own measures
    is_of_spots: bool  # each row holds several cells, as on a Visium slide
    possible_samples: Mapping[str, Labels]  # no argument names these, so they can only earn a hint

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.quality)

    def measure(self, labellings: Sequence[np.ndarray]) -> tuple[list[Profiles], pd.DataFrame]:
        """Sum the genes over the clusters of each labelling, and add the usual measures of quality."""
        if self.genes is None:
            return [], self.quality
        design = next((own for own in (self.batches, self.conditions) if own and len(own.names) > 1), None)
        samples = None if design is None else np.where(design.codes < 0, len(design.names), design.codes)
        profiles, quality = cluster_profiles(*self.genes, labellings, samples)
        if not profiles[0].logs.squares.any():  # a placeholder for X, which would make all clusters alike
            return [], self.quality
        is_empty = quality.get(GENES_DETECTED, np.nan) == 0
        if (n_empty := int(np.sum(is_empty & (labellings[0] >= 0)))) >= MIN_CELLS:
            warn(
                f"{n_empty:,} of {self.n_cells:,} cells have no counts at all in "
                f"{self.genes.expression.rows.name}, and can pass for a cell type. Remove them with "
                "sc.pp.filter_cells(adata, min_genes=1)."
            )
        return profiles, quality.join(self.quality)
