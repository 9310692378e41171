"""The columns that the tables of an assessment and of an audit share. `docs/storage.md` lists them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from .._evidence import Marker
from .audit import Audit
from .phrases import notable
from .reasons import cluster_reason
from .verdicts import BoundaryVerdict


class ClusterAdvice(NamedTuple):
    """What to make of one cluster."""

    cluster: str
    n_cells: int
    verdict: str
    action: str
    nearest: str
    mixed: bool
    batch: bool
    doublets: bool
    low_quality: bool
    reason: str
    gene_effect: float


class BoundaryGenes(NamedTuple):
    """The gene effect, and the genes that are higher on each side, the strongest first."""

    gene_effect: float = np.nan
    genes_a: str = ""
    genes_b: str = ""


class MarkerPlace(NamedTuple):
    """Whose marker a gene is."""

    cluster: str
    against: str
    rank: int


def typed_table(rows: Iterable[Sequence[Any]], *records: Any) -> pd.DataFrame:
    """Make a table with the fields of some records, whose columns have their types even if it is empty."""
    hints = {name: kind for record in records for name, kind in get_type_hints(record).items()}
    types = {name: object if kind is str else kind for name, kind in hints.items()}
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def cluster_advice(
    found: Audit, code: int, names: Sequence[str], batch_names: Sequence[str]
) -> ClusterAdvice:
    """Lay out one cluster. Without the checks, it has no action."""
    judged = found.verdicts.clusters[code]
    return ClusterAdvice(
        cluster=names[code],
        n_cells=found.boundaries.geometry.size(found.groups[code]),
        verdict=judged.verdict,
        action=found.action(code) if found.is_checked else "",
        nearest=names[judged.nearest],
        mixed=code in found.populations or code in found.faults.catch_alls,
        batch=code in found.counterparts,
        doublets=code in found.faults.doublets,
        low_quality=code in found.faults.deficits,
        reason=cluster_reason(found, code, names, batch_names),
        gene_effect=judged.deciding.genes.effect if judged.deciding.genes else np.nan,
    )


def boundary_genes(found: BoundaryVerdict) -> BoundaryGenes:
    """Lay out the genes of one boundary."""
    if found.genes is None:
        return BoundaryGenes()
    a, b = (
        ", ".join(gene.gene for gene in notable(side, found.boundary.rules)) for side in found.genes.higher
    )
    return BoundaryGenes(found.genes.effect, a, b)


def marker_rows(name: str, against: str, markers: Sequence[Marker]) -> list[tuple[Any, ...]]:
    """Lay out markers, with the fields of `MarkerPlace` and `Marker`."""
    return [(name, against, rank, *marker) for rank, marker in enumerate(markers, 1)]


def cluster_markers(found: Audit, code: int, name: str, n_genes: int) -> list[tuple[Any, ...]]:
    """List a cluster's markers against its nearest neighbour, and against the rest."""
    if (genes := found.boundaries.evidence.genes) is None:
        return []
    group, nearest = found.groups[code], found.groups[found.verdicts.clusters[code].nearest]
    return [
        *marker_rows(name, "nearest", genes.markers(group, nearest, n_genes)),
        *marker_rows(name, "rest", genes.markers(group, None, n_genes)),
    ]
