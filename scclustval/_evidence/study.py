"""All that is read about the cells. Nothing after it looks at the AnnData."""

from collections.abc import Mapping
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
    possible_samples: Mapping[str, Labels]  # no argument names these, so they can only earn a hint

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.quality)

    def measure(self, codes: np.ndarray) -> tuple[Profiles | None, pd.DataFrame]:
        """Sum the genes over each cluster, and add the usual measures of quality to the user's own."""
        if self.genes is None:
            return None, self.quality
        samples = self.batches.codes if self.batches and len(self.batches.names) > 1 else None
        profiles, quality = cluster_profiles(*self.genes, codes, samples)
        if not profiles.logs.squares.any():  # a placeholder for X, which would make all clusters look alike
            return None, self.quality
        n_empty = int((quality[GENES_DETECTED][codes >= 0] == 0).sum()) if GENES_DETECTED in quality else 0
        if n_empty >= MIN_CELLS:
            warn(
                f"{n_empty:,} of {len(codes):,} cells have no counts at all in "
                f"{self.genes.expression.rows.name}, and can pass for a cell type. Remove them with "
                "sc.pp.filter_cells(adata, min_genes=1)."
            )
        return profiles, quality.drop(columns=self.quality, errors="ignore").join(self.quality)
