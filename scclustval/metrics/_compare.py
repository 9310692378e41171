"""Many measures of agreement between two clusterings, side by side."""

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
from .._core.labels import Labels, encode, encode_together, report_missing, restrict
from .._core.matrices import Matrix, row_blocks, to_dense
from .._runs.threads import Threads, blocks
from ._hplus import Settings, hplus_of, is_scorable
from ._jscore import jscore_parts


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
    return compare_codes(classes.codes, clusters.codes, average_method)


def compare_codes(truth: np.ndarray, pred: np.ndarray, average_method: str = "arithmetic") -> pd.Series:
    """Compare two vectors of codes, each using every code from 0 up."""
    # Imported here so that worker processes, which load this package, start quickly.
    from scipy.stats import entropy
    from sklearn import metrics

    table, n_cells = contingency(truth, pred), len(truth)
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


MAX_SILHOUETTE_CELLS = 5_000
_INTERNAL = ["hplus", "hplus_lower", "hplus_upper", "silhouette", "wcss"]


def scorecard(
    points: Matrix,
    clusterings: Mapping[str, Any],
    truth: Any,
    metrics: Sequence[str],
    settings: Settings,
    threads: Threads,
) -> pd.DataFrame:
    """Make a row for each clustering and metric. Each clustering is scored on the cells it labels."""
    encoded = {key: encode(labels, f"`{key}`") for key, labels in clusterings.items()}
    classes = None if truth is None else encode(truth, "`truth`")
    everything = [*encoded.values(), *([classes] if classes else [])]
    report_missing(np.logical_and.reduce([labels.codes >= 0 for labels in everything]))

    on_same_cells: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for key, labels in encoded.items():
        on_same_cells[digest(labels.codes >= 0)][key] = restrict(labels, labels.codes >= 0).codes
    internal: dict[tuple[str, str], dict[str, float]] = {}
    for labelings in on_same_cells.values():
        cells = encoded[next(iter(labelings))].codes >= 0
        for metric in metrics:
            scores = _internal(distances_between(points, metric, cells), labelings, settings, threads)
            internal |= {(key, metric): row for key, row in scores.items()}

    rows = []
    for key, labels in encoded.items():
        shared = {"wcss": np.nan if "precomputed" in metrics else _wcss(points, labels.codes)}
        shared |= _external(classes, labels) if classes else {}
        for metric in metrics:
            row = {"key": key, "metric": metric, "k": len(labels.names)} | dict.fromkeys(_INTERNAL, np.nan)
            rows.append(row | internal.get((key, metric), {}) | shared)
    return pd.DataFrame(rows)


def _internal(
    distances: Distances, labelings: Mapping[str, np.ndarray], settings: Settings, threads: Threads
) -> dict[str, dict[str, float]]:
    from sklearn.metrics import silhouette_score

    if not (scorable := {key: codes for key, codes in labelings.items() if is_scorable(codes)}):
        return {}
    results = hplus_of(distances, list(scorable.values()), settings, threads)
    sample = np.random.default_rng(settings.random_state).permutation(distances.n_cells)[
        :MAX_SILHOUETTE_CELLS
    ]
    matrix, measure = np.empty((len(sample), len(sample))), distances.to(sample)
    parts = blocks(len(sample), 64)
    for part, tile in zip(parts, threads.map(lambda p: measure(sample[p]), parts, "Silhouette"), strict=True):
        matrix[part] = tile
    np.fill_diagonal(matrix, 0)
    return {
        key: {
            "hplus": result.value,
            "hplus_lower": result.lower,
            "hplus_upper": result.upper,
            "silhouette": silhouette_score(matrix, codes[sample], metric="precomputed")
            if is_scorable(codes[sample])
            else np.nan,
        }
        for (key, codes), result in zip(scorable.items(), results, strict=True)
    }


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


def _external(classes: Labels, clusters: Labels) -> dict[str, float]:
    cells = (classes.codes >= 0) & (clusters.codes >= 0)
    return compare_codes(restrict(classes, cells).codes, restrict(clusters, cells).codes).to_dict()
