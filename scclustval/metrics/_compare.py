"""Many measures side by side: of the agreement between two clusterings, and of their fit to the data."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import checks
from .._core.contingencies import contingency
from .._core.digests import digest
from .._core.distances import Distances, distances_between
from .._core.labels import encode, encode_together, report_missing, restrict
from .._core.matrices import Matrix, row_blocks, to_dense
from .._runs.threads import Threads, blocks
from ._hplus import HPlusSettings, hplus_of, is_scorable
from ._jscore import jscore_parts

_MAX_SILHOUETTE_CELLS = 5_000
_INTERNAL_MEASURES = ("hplus", "hplus_lower", "hplus_upper", "silhouette")


def compare(truth: Any, pred: Any, *, average_method: str = "arithmetic") -> pd.Series:
    """Compute eleven measures of agreement between classes and clusters.

    Parameters
    ----------
    truth, pred
        Each cell's class and cluster. Series are aligned by their index, and cells with a missing
        label are left out.
    average_method
        How NMI and AMI average the two entropies, as in scikit-learn. With the default, NMI equals the
        V-measure. The J-score paper uses `"geometric"`.

    Returns
    -------
    `jscore`, the mean `ecs`, `ari`, `ri`, `nmi`, `ami`, `v_measure` and `f_score`, for which higher is
    better; and the distances `vi` (in nats), `nvi` (VI over the joint entropy) and `h_score` (the share of
    cells outside their class's main cluster).
    """
    checks.choice("average_method", average_method, ("arithmetic", "geometric", "min", "max"))
    (classes, clusters), _ = encode_together({"`truth`": truth, "`pred`": pred})
    return _external_measures(classes.codes, clusters.codes, average_method)


def scorecard(
    points: Matrix,
    clusterings: Mapping[str, Any],
    truth: Any,
    metrics: Sequence[str],
    settings: HPlusSettings,
    threads: Threads,
) -> pd.DataFrame:
    """Make a row for each clustering and metric. Each clustering is scored on the cells it labels."""
    encoded = {key: encode(labels, f"`{key}`") for key, labels in clusterings.items()}
    classes = None if truth is None else encode(truth, "`truth`")
    everything = [*encoded.values(), classes] if classes else encoded.values()
    report_missing(np.logical_and.reduce([labels.codes >= 0 for labels in everything]))

    keys_by_cells = defaultdict(list)  # clusterings of the same cells share their distances
    for key, labels in encoded.items():
        keys_by_cells[digest(labels.codes >= 0)].append(key)
    internal = {}
    for keys in keys_by_cells.values():
        cells = encoded[keys[0]].codes >= 0
        labelings = {key: restrict(encoded[key], cells).codes for key in keys}
        for metric in metrics:
            distances = distances_between(points, metric, cells)
            for key, measures in _internal_measures(distances, labelings, settings, threads).items():
                internal[key, metric] = measures

    rows = []
    for key, labels in encoded.items():
        of_any_metric = {"wcss": np.nan if "precomputed" in metrics else _wcss(points, labels.codes)}
        if classes:
            cells = (classes.codes >= 0) & (labels.codes >= 0)
            external = _external_measures(restrict(classes, cells).codes, restrict(labels, cells).codes)
            of_any_metric |= external.to_dict()
        for metric in metrics:
            row = {"key": key, "metric": metric, "k": len(labels.names)}
            rows.append(row | internal[key, metric] | of_any_metric)
    return pd.DataFrame(rows)


def _external_measures(truth: np.ndarray, pred: np.ndarray, average_method: str = "arithmetic") -> pd.Series:
    """Compare two vectors of codes, each using every code from 0 up."""
    # Imported here so that worker processes, which load this package, start quickly.
    from scipy.stats import entropy
    from sklearn import metrics

    table = contingency(truth, pred)
    n_cells = len(truth)
    f1 = 2 * table.jaccard / (1 + table.jaccard)
    joint = entropy(table.counts)
    vi = max(2 * joint - entropy(table.row_sizes) - entropy(table.column_sizes), 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # many clusters are no mistake
        measures = {
            "jscore": jscore_parts(table).value,
            "ecs": table.counts @ table.ecs / n_cells,
            "ari": metrics.adjusted_rand_score(truth, pred),
            "ri": metrics.rand_score(truth, pred),
            "nmi": metrics.normalized_mutual_info_score(truth, pred, average_method=average_method),
            "ami": metrics.adjusted_mutual_info_score(truth, pred, average_method=average_method),
            "v_measure": metrics.v_measure_score(truth, pred),
            "vi": vi,
            "nvi": vi / joint if joint else 0,
            "f_score": table.row_sizes @ f1[table.best_per_row(f1)] / n_cells,
            "h_score": 1 - table.counts[table.best_per_row(table.counts)].sum() / n_cells,
        }
    return pd.Series(measures, dtype=np.float64)


def _internal_measures(
    distances: Distances, labelings: Mapping[str, np.ndarray], settings: HPlusSettings, threads: Threads
) -> dict[str, dict[str, float]]:
    """Give each labeling's H+, and its silhouette in a sample of the cells; NaN where they are undefined."""
    from sklearn.metrics import silhouette_score

    measures = {key: dict.fromkeys(_INTERNAL_MEASURES, np.nan) for key in labelings}
    scorable = {key: codes for key, codes in labelings.items() if is_scorable(codes)}
    if not scorable:
        return measures
    results = hplus_of(distances, list(scorable.values()), settings, threads)
    order = np.random.default_rng(settings.random_state).permutation(distances.n_cells)
    sample = order[:_MAX_SILHOUETTE_CELLS]
    matrix = _distance_matrix(distances, sample, threads)
    for (key, codes), hplus in zip(scorable.items(), results, strict=True):
        measures[key].update(hplus=hplus.value, hplus_lower=hplus.lower, hplus_upper=hplus.upper)
        if is_scorable(codes[sample]):
            measures[key]["silhouette"] = silhouette_score(matrix, codes[sample], metric="precomputed")
    return measures


def _distance_matrix(distances: Distances, cells: np.ndarray, threads: Threads) -> np.ndarray:
    matrix = np.empty((len(cells), len(cells)))
    measure = distances.to(cells)

    def fill(rows: slice) -> None:
        matrix[rows] = measure(cells[rows])

    list(threads.map(fill, blocks(len(cells), 64), "Silhouette"))
    np.fill_diagonal(matrix, 0)
    return matrix


def _wcss(points: Matrix, codes: np.ndarray) -> float:
    """Sum the squared Euclidean distances of the labelled cells to their cluster's mean."""
    cells = np.flatnonzero(codes >= 0)
    sizes = np.bincount(codes[cells])
    averaging = sparse.csr_matrix((1 / sizes[codes[cells]], (codes[cells], cells)), (len(sizes), len(codes)))
    means = averaging @ points
    return sum(
        float(((values - to_dense(means[codes[rows]]))[codes[rows] >= 0] ** 2).sum())
        for rows, values in row_blocks(points)
    )
