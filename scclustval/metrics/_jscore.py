"""The J-score, and the matching of classes and clusters that it rests on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.contingencies import Contingency, contingency
from .._core.labels import Labels, encode_together
from .._core.matrices import as_matrix, to_dense


class JScore(NamedTuple):
    """The J-score, its two halves, and its value for labels drawn by chance."""

    value: float
    recall: float
    precision: float
    baseline: float


def jscore(truth: Any, pred: Any) -> float:
    r"""Score how well clusters recover known classes (Ahmadinejad et al. 2023).

    Each class takes its best Jaccard index with any cluster, and each cluster with any class. With
    R and P the means of the two over all cells, :math:`J = 2RP / (R + P)`.

    Parameters
    ----------
    truth, pred
        Each cell's class and cluster. Series are aligned by their index, and cells with a missing
        label are left out.

    Returns
    -------
    A score above 0, and 1 for a perfect match.

    Examples
    --------
    >>> round(jscore(["T", "T", "B", "B"], [0, 0, 1, 2]), 3)
    0.75
    """
    (classes, clusters), _ = encode_together({"`truth`": truth, "`pred`": pred})
    return jscore_parts(contingency(classes.codes, clusters.codes)).value


def match_clusters(similarity: Any) -> pd.DataFrame:
    """Find each class's most similar cluster, and each cluster's most similar class.

    Parameters
    ----------
    similarity
        A class × cluster table in which higher means more alike: Jaccard indices, counts or
        correlations. A DataFrame lends its names. The first of equal values wins.

    Returns
    -------
    A row for each class (`direction` is `"class_to_cluster"`) and then for each cluster
    (`"cluster_to_class"`), with `class`, `cluster` and `similarity`. `stray` marks a cluster that no class
    chose, and `split` a class that several clusters chose.

    Examples
    --------
    >>> matches = match_clusters([[0.9, 0.0, 0.0], [0.0, 0.6, 0.3]])
    >>> matches.query("stray")["cluster"].tolist()
    [2]
    """
    values = to_dense(as_matrix(similarity, "`similarity`"))
    n_classes, n_clusters = values.shape
    rows = np.concatenate([np.arange(n_classes), values.argmax(axis=0)])
    columns = np.concatenate([values.argmax(axis=1), np.arange(n_clusters)])
    classes, clusters = (similarity if isinstance(similarity, pd.DataFrame) else pd.DataFrame(values)).axes
    return _matches(rows, columns, classes.to_numpy(), clusters.to_numpy(), similarity=values[rows, columns])


def jscore_parts(table: Contingency) -> JScore:
    """Compute the J-score of a class × cluster table."""
    jaccard = table.jaccard
    n_cells = len(table.entry_of_cell)
    recall = table.row_sizes @ jaccard[table.best_per_row(jaccard)] / n_cells
    precision = table.column_sizes @ jaccard[table.best_per_column(jaccard)] / n_cells
    classes, clusters = table.row_sizes / n_cells, table.column_sizes / n_cells
    baseline = _harmonic_mean(_by_chance(classes, clusters.max()), _by_chance(clusters, classes.max()))
    return JScore(_harmonic_mean(recall, precision), float(recall), float(precision), baseline)


def jaccard_matches(table: Contingency, classes: Labels, clusters: Labels) -> pd.DataFrame:
    """Match as :func:`match_clusters` does, on the sparse table of Jaccard indices."""
    jaccard = table.jaccard
    best = np.concatenate([table.best_per_row(jaccard), table.best_per_column(jaccard)])
    values = {"jaccard": jaccard[best], "n_cells": table.counts[best]}
    return _matches(table.rows[best], table.columns[best], classes.names, clusters.names, **values)


def _by_chance(shares: np.ndarray, largest_other: float) -> float:
    """Average the best Jaccard index of independent labels, which is that with the largest group."""
    shared = shares * largest_other
    return shares @ (shared / (shares + largest_other - shared))


def _harmonic_mean(a: float, b: float) -> float:
    return float(2 * a * b / (a + b))


def _matches(
    rows: np.ndarray, columns: np.ndarray, classes: np.ndarray, clusters: np.ndarray, **values: np.ndarray
) -> pd.DataFrame:
    """Lay out the choices of the classes, followed by those of the clusters."""
    by_class = np.arange(len(rows)) < len(classes)
    return pd.DataFrame(
        {
            "direction": np.where(by_class, "class_to_cluster", "cluster_to_class"),
            "class": classes[rows],
            "cluster": clusters[columns],
            **values,
            "stray": ~np.isin(columns, columns[by_class]),
            "split": np.bincount(rows[~by_class], minlength=len(classes))[rows] > 1,
        }
    )
