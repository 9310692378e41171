"""The cells' coordinates: those that are named, or those that a graph turns out to come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import Matrix, Threads, as_matrix, checks, timed, to_dense
from .._expression import N_GENES, are_principal, find_scale, highly_variable
from .._graphs import Fit
from . import hints, read
from .checksums import is_result
from .genes import Genes
from .stored_graph import MIN_RELATED, StoredGraph

N_PCS = 30

_TESTED_CELLS = 100_000
_CLEARLY_BETTER = 0.1  # by this much must a fit exceed that of the record to overrule it


@dataclass(frozen=True)
class Coordinates:
    """Points, and what they are. `genes` is set if they were computed here."""

    points: Matrix
    description: str
    use_rep: str | None = None
    n_pcs: int | None = None
    genes: pd.Index | None = None
    values: Genes | None = None  # that those were read from
    is_pca: bool = False  # as far as names and records show

    @property
    def summary(self) -> dict[str, Any]:
        """What a methods paragraph says of them. A PCA that was corrected since no longer counts as one."""
        sample = self.points[:: self.points.shape[0] // _TESTED_CELLS + 1]
        return {
            "n_dimensions": self.points.shape[1],
            "n_pca_genes": 0 if self.genes is None else len(self.genes),
            "is_pca": self.is_pca and (self.genes is not None or are_principal(to_dense(sample))),
        }


def stored_coordinates(
    adata: AnnData, use_rep: str | None, n_pcs: int | None, *, is_hint: bool = False
) -> Coordinates:
    """Read coordinates as `sc.pp.neighbors` would. If `n_pcs` is only a hint, it may exceed their columns."""
    if (key := read.representation_key(adata, use_rep, n_pcs)) == "X":
        return Coordinates(read.expression(adata), "X", key)
    points, is_pca = read.embedding(adata, key, "use_rep"), _is_named_pca(adata, key)
    if not n_pcs or (is_hint and n_pcs > points.shape[1]):
        return Coordinates(points, f'obsm["{key}"]', key, is_pca=is_pca)
    is_cut = checks.integer("n_pcs", n_pcs, minimum=1, maximum=points.shape[1]) < points.shape[1]
    points = as_matrix(points[:, :n_pcs], key)
    columns = f"the first {points.shape[1]} columns of " if is_cut else ""
    return Coordinates(points, f'{columns}obsm["{key}"]', key, n_pcs, is_pca=is_pca)


def _is_named_pca(adata: AnnData, key: str) -> bool:
    if key.endswith("_pca") and is_result(adata.uns.get(maker := key.removesuffix("_pca"))):
        return read.stored_params(adata, maker, "pca_params").get("embedding") is None
    return key == read.pca_key(adata)


def has_default_coordinates(adata: AnnData) -> bool:
    """Tell whether there is a PCA, or a narrow `X` that is not counts."""
    if read.pca_key(adata):
        return True
    return _is_narrow(adata) and not find_scale(read.rows(adata).sample()).is_whole


@timed("preprocessing")
def new_pca(
    adata: AnnData, layer: str | None, mask_var: Any, n_pcs: int | None, threads: Threads
) -> Coordinates:
    """Make a PCA of the variable genes."""
    genes = Genes(adata, layer, mask_var, threads)
    n_pcs, columns = checks.integer("n_pcs", n_pcs or N_PCS, minimum=1), np.arange(len(genes.var))
    if len(columns) > N_GENES:
        columns = highly_variable(genes.expression, genes.var)[:N_GENES]
    return pca_coordinates(genes, columns, genes.expression.pca(columns, n_pcs))


def pca_coordinates(genes: Genes, columns: np.ndarray, points: np.ndarray) -> Coordinates:
    """Describe a PCA that was made here."""
    description = f"a new PCA of {len(columns):,} genes from {genes.expression.description}"
    return Coordinates(
        points, description, None, points.shape[1], genes.var.index[columns], genes, is_pca=True
    )


def coordinates_of_graph(adata: AnnData, graph: StoredGraph) -> tuple[Coordinates, Fit] | None:
    """Take the first coordinates that fit the graph about as well as any do."""
    likely, is_trusted = [], graph.record.is_integrated and graph.record.use_rep
    for candidate, is_hinted in _candidates(adata, graph.record):
        fit = graph.fit(candidate.points)
        if is_hinted and (fit.whole >= 1 - _CLEARLY_BETTER or is_trusted):
            return candidate, fit
        if is_hinted or fit.closest >= MIN_RELATED:
            likely.append((candidate, fit))
    best = max((fit.whole for _, fit in likely), default=0)
    return next((found for found in likely if found[1].whole >= best - _CLEARLY_BETTER), None)


def coordinates_of_neighbor_lists(adata: AnnData) -> Coordinates | None:
    """Do the same for neighbours without weights, which is all that SnapATAC2 stores."""
    if not sparse.issparse(adata.obsp.get("distances")):
        return None
    fitted = coordinates_of_graph(adata, StoredGraph(adata, "distances"))
    return fitted[0] if fitted and fitted[1].closest >= MIN_RELATED else None


def _candidates(adata: AnnData, record: hints.GraphRecord) -> Iterator[tuple[Coordinates, bool]]:
    """Yield what the record names, or what scanpy takes if it names nothing; and then, unhinted, all else."""
    if record.layer is not None and record.layer in adata.layers:
        yield Coordinates(read.expression(adata, record.layer), f'layers["{record.layer}"]'), True
    hinted, others = [record.use_rep, read.pca_key(adata)], hints.embedding_keys(adata)
    if record.n_pcs == 0 or (_is_narrow(adata) and record.use_rep is None):
        hinted.insert(0, "X")
    elif _is_narrow(adata):
        others.append("X")
    for key in dict.fromkeys(filter(None, [*hinted, *others])):
        if key in adata.obsm or (key == "X" and adata.X is not None):
            found = stored_coordinates(adata, key, record.n_pcs, is_hint=True)
            yield found, key in hinted
            if found.n_pcs and found.n_pcs < adata.obsm[key].shape[1]:
                yield stored_coordinates(adata, key, None), False


def _is_narrow(adata: AnnData) -> bool:
    return adata.X is not None and 0 < adata.n_vars <= read.MAX_COLUMNS_WITHOUT_PCA
