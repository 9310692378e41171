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

UNKNOWN = -1  # a number of samples, without `batch_key`


class ClusterAdvice(NamedTuple):
    """What to make of one cluster."""

    cluster: str
    n_cells: int
    n_samples: int
    verdict: str
    action: str
    nearest: str
    mixed: bool
    batch: bool
    doublets: bool
    low_quality: bool
    reason: str
    gene_effect: float
    driver: str
    n_shared_samples: int
    condition: str


class BoundaryCauses(NamedTuple):
    """What draws a boundary: the genes that are higher on each side, the samples and the condition."""

    gene_effect: float = np.nan
    genes_a: str = ""
    genes_b: str = ""
    driver: str = ""
    n_shared_samples: int = UNKNOWN
    condition: str = ""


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


def cluster_advice(found: Audit, code: int, names: Sequence[str]) -> ClusterAdvice:
    """Lay out one cluster. Without the checks, it has no action."""
    judged, batches = found.verdicts.clusters[code], found.boundaries.evidence.batches
    causes = boundary_causes(judged.deciding)
    return ClusterAdvice(
        cluster=names[code],
        n_cells=found.boundaries.geometry.size(found.groups[code]),
        n_samples=batches.n_found(found.groups[code]) if batches else UNKNOWN,
        verdict=judged.verdict,
        action=found.action(code) if found.is_checked else "",
        nearest=names[judged.nearest],
        mixed=code in found.populations or code in found.faults.catch_alls,
        batch=code in found.counterparts or (found.is_checked and found.cannot_tell(code)),
        doublets=code in found.faults.doublets,
        low_quality=code in found.faults.deficits,
        reason=cluster_reason(found, code, names),
        gene_effect=causes.gene_effect,
        driver=causes.driver,
        n_shared_samples=causes.n_shared_samples,
        condition=causes.condition,
    )


def boundary_causes(found: BoundaryVerdict) -> BoundaryCauses:
    """Lay out what draws one boundary."""
    boundary, link = found.boundary, found.boundary.condition
    row = BoundaryCauses(
        driver=boundary.driver.name if boundary.driver else "",
        n_shared_samples=UNKNOWN if boundary.n_shared_samples is None else boundary.n_shared_samples,
        condition="" if link is None else "follows" if link.is_replicated else "cannot tell",
    )
    if found.genes is None:
        return row
    a, b = (", ".join(gene.gene for gene in notable(side, boundary.rules)) for side in found.genes.higher)
    return row._replace(gene_effect=found.genes.effect, genes_a=a, genes_b=b)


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
