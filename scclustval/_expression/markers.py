"""Marker genes of clusters, by `sc.tl.rank_genes_groups`."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from .._core.labels import Labels
from .._core.matrices import Matrix
from .._core.scanpy_calls import plain_scanpy
from .._errors import InputValueError
from .values import Expression

MarkerMethod: TypeAlias = Literal["t-test", "t-test_overestim_var", "wilcoxon"]
MARKER_METHODS = get_args(MarkerMethod)

_N_CHECKED = 3  # genes of each cluster


class GeneRanking(NamedTuple):
    """The genes and their scores, by the name of each cluster, as scanpy stores them."""

    names: Mapping[str, Any]
    scores: Mapping[str, Any]


def testable_clusters(labels: Labels, column: str) -> list[str]:
    """Name the clusters that can have markers. A single cell has none."""
    testable = list(labels.names[np.bincount(labels.codes) > 1])
    if len(labels.names) < 2 or not testable:
        raise InputValueError(
            f"No markers can be found for {column!r}. Pass a column with at least two clusters, of which at "
            "least one has more than one cell."
        )
    return testable


def rank_genes(
    values: Matrix, genes: pd.Index, labels: Labels, clusters: list[str], method: str
) -> GeneRanking:
    """Score every gene in each of these clusters against the rest."""
    with plain_scanpy() as sc:
        scratch = sc.AnnData(values, var=pd.DataFrame(index=genes))
        scratch.obs["cluster"] = pd.Categorical.from_codes(labels.codes, labels.names)
        warnings.simplefilter("ignore", RuntimeWarning)  # fold changes of scaled values, which go unused
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        sc.tl.rank_genes_groups(scratch, "cluster", groups=clusters, method=method)
    stored = scratch.uns["rank_genes_groups"]
    return GeneRanking(stored["names"], stored["scores"])


def is_current(
    ranking: GeneRanking,
    expression: Expression,
    genes: pd.Index,
    labels: Labels,
    clusters: list[str],
    method: str,
) -> bool:
    """Tell whether a stored ranking comes from these labels and values, by scoring its top genes again."""
    top = np.unique([ranking.names[cluster][:_N_CHECKED] for cluster in clusters])
    if not genes.is_unique or (genes.get_indexer(top) < 0).any():
        return False
    columns = np.sort(genes.get_indexer(top))
    again = rank_genes(expression.matrix(columns), genes[columns], labels, clusters, method)
    for cluster in clusters:
        scores = pd.Series(again.scores[cluster], again.names[cluster])[ranking.names[cluster][:_N_CHECKED]]
        if not np.allclose(scores, ranking.scores[cluster][:_N_CHECKED], rtol=1e-3, atol=1e-4):
            return False
    return True


def signed_markers(ranking: GeneRanking, labels: Labels, n_genes: int) -> list[set[tuple[str, bool]]]:
    """Give each cluster's genes with the largest scores either way, each with its sign."""
    markers: dict[str, set[tuple[str, bool]]] = {name: set() for name in labels.names}
    for name in labels.names[np.bincount(labels.codes) > 1]:
        genes, scores = np.asarray(ranking.names[name]), np.nan_to_num(ranking.scores[name])
        top = np.lexsort((genes.astype(str), -np.abs(scores)))[:n_genes]
        markers[name] = {(str(genes[rank]), bool(scores[rank] > 0)) for rank in top if scores[rank]}
    return list(markers.values())
